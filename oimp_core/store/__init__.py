"""A campaign's folder. `CampaignStore` has all its paths and locks, and the other modules are its parts."""
