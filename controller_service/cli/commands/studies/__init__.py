"""Commands that simulate and analyse."""
