//! Sources, decoders and mappings: bytes in, events or rejects out. It knows nothing of the models.
