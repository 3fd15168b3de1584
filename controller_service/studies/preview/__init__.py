"""What a transition or a recipe would do from here."""
