"""EIPeptiDi, the transfer of Cannataro et al. 2007. See docs/eipeptidi.md."""
