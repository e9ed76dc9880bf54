"""`oimp serve`: the page and the API. They show what the core gathers, and act by running commands."""
