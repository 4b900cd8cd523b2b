"""Bytes: disks, S3 and Google Cloud Storage."""
