"""`oimp serve`: the page and the API. They show the core's views, and turn forms into the actions' requests."""
