"""Who could learn what."""
