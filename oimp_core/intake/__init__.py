"""From a source to the journal: the filter, the batches, the readers, and the supervisor of a job's campaigns."""
