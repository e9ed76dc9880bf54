"""The batch graph: files -> events -> activations -> cascades by author -> roster."""
