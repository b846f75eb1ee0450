"""From items and columns of items to 128-bit hashes, and from those to more hash functions."""
