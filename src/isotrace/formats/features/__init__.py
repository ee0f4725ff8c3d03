"""Tables of features or pairs, from any tool."""
