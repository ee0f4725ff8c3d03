"""Judging features without annotation (Piening et al. 2006, J. Proteome Res. 5:1527)."""
