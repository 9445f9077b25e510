"""What an answer may show: its digits, and how far the answers together expose anyone."""
