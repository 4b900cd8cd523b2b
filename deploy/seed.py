"""Creates the example job's bucket, and puts a graph in it unless it already has edges."""

import subprocess
from contextlib import suppress

import boto3

BUCKET = "fewpass"
FOLDER = "edges/"


def main() -> None:
    s3 = boto3.client("s3")
    with suppress(s3.exceptions.BucketAlreadyOwnedByYou, s3.exceptions.BucketAlreadyExists):
        s3.create_bucket(Bucket=BUCKET)
    if not s3.list_objects_v2(Bucket=BUCKET, Prefix=FOLDER, MaxKeys=1).get("Contents"):
        graph = ["power-law", "--vertices", "20000", "--edges", "100000"]
        output = f"s3://{BUCKET}/{FOLDER}example.avro"
        subprocess.run(["fewpass", "generate", *graph, "-o", output], check=True)


if __name__ == "__main__":
    main()
