"""OpenFAST's input formats: what each release changed, as a table, and the making of those changes to a deck."""
