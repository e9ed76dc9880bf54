"""From events to what the batch jobs need: activations, cascades by author, and a summary."""
