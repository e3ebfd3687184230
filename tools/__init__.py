"""Scripts that keep the committed files up to date."""
