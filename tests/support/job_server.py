"""Beam's own job service, behind the command lines of Prism's, Flink's and Spark's job servers.

It prints its process id when it starts, to the file that STARTS names.
"""

import os
import sys
import threading


def main():
    with open(os.environ["STARTS"], "a") as starts:
        print(os.getpid(), file=starts)
    from apache_beam.runners.portability.local_job_service import LocalJobServicer

    words = [word.replace("_", "-") for word in sys.argv]
    service = LocalJobServicer(staging_dir=os.path.dirname(os.environ["STARTS"]))
    service.start_grpc_server(int(words[words.index("--job-port") + 1]))
    threading.Event().wait(900)


if __name__ == "__main__":
    main()
