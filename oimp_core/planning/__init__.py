"""What a budget will buy: whom to book how often, and how many people that will reach."""
