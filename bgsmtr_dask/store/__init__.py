"""What is on disk, and how it is written safely."""
