"""Users' data files, in whichever form they have."""
