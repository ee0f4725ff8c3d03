"""Matching between runs as published: EIPeptiDi (Cannataro 2007), and gaps (Valkenborg 2009)."""
