"""The ways to run a problem on a stack, and what each must leave behind."""

import io
import json
import secrets
from multiprocessing.process import BaseProcess
from pathlib import Path

import fastavro

import fewpass
from soak.problems import Problem
from soak.services import BUCKET, Stack

#: With the embedded Redis and disks; with Redis and S3; with Dask too; and that as `fewpass job`.
SETUPS = ("local", "shared", "cluster", "job")

_OUTPUTS = ("matching.avro", "certificate.avro")
_EARLIER = b"The result of an earlier run."


class Broken(Exception):
    """fewpass broke a promise."""


class Command:
    """One command, which may be run several times, with outputs that no other command has."""

    def __init__(self, stack: Stack, setup: str, problem: Problem) -> None:
        self.stack, self.setup, self._problem = stack, setup, problem
        self._name, self._logs = secrets.token_hex(4), list[str]()
        self._is_local = setup == "local"
        root = str(stack.folder) if self._is_local else f"s3://{BUCKET}"
        self._input = str(problem.folder) if self._is_local else f"{root}/edges/{problem.name}/"
        self._output, self._temp_dir = f"{root}/output/{self._name}/", f"{root}/temp/"
        self._words = self._spelled()
        for name in () if setup == "job" else _OUTPUTS:
            self._put(name, _EARLIER)

    def start(self) -> BaseProcess:
        self._logs.append(log := f"{self._name}-{len(self._logs)}")
        variables = {"FEWPASS_REDIS": ""} if self._is_local else {}
        return self.stack.run("job", self._words, log, **variables)

    def printed(self, attempt: int) -> str:
        return (self.stack.folder / "logs" / self._logs[attempt]).read_text()

    def check_result(self) -> None:
        files = [self._output + name for name in _OUTPUTS]
        verdict = fewpass.verify(self._input, *files, **self._problem.options)
        if not verdict.optimal or verdict.total != self._problem.best_total:
            raise Broken(f"wrong result: {verdict}, and the best is {self._problem.best_total}")
        if self.setup == "job" and "_SUCCESS" not in self._files_in(self._output):
            raise Broken("lost output: no _SUCCESS")

    def check_nothing_is_lost(self) -> None:
        """After a failure each output is the earlier one or a whole new one."""
        present = self._files_in(self._output)
        if self.setup == "job":
            return self.check_result() if "_SUCCESS" in present else None
        for name in _OUTPUTS:
            try:
                if (content := self._get(name)) != _EARLIER:
                    assert list(fastavro.reader(io.BytesIO(content)))
            except Exception as error:
                raise Broken(f"lost output: {name}: {error!r}") from None
        return None

    def check_nothing_is_left(self) -> None:
        left = [name for name in self._files_in(self._output) if name.startswith(".fewpass")]
        if "csv" in self._problem.name:  # Only a run that needs a folder sweeps the others.
            left += self._files_in(self._temp_dir)
        left += [path.name for path in (self.stack.folder / "tmp").glob("beam-*")]
        if left:
            raise Broken(f"leftovers: {left}")

    def _spelled(self) -> list[str]:
        options = {**self._problem.for_match, "temp_dir": self._temp_dir}
        if self.setup in ("cluster", "job"):
            scheduler = self.stack.settings["FEWPASS_DASK_SCHEDULER"]
            options |= {"runner": "dask", "dask_scheduler": scheduler}
        if self.setup == "job":
            options |= {"input": self._input, "output": self._output}
            path = self.stack.folder / "job" / f"{self._name}.toml"
            path.write_text("".join(f"{key} = {json.dumps(options[key])}\n" for key in options))
            return ["fewpass", "job", str(path)]
        options |= {"output": self._output + _OUTPUTS[0], "certificate": self._output + _OUTPUTS[1]}
        options |= {"run_id": self._name}
        options |= {"state_dir": self.stack.folder / "state"} if self._is_local else {}
        flags = (f"--{key.replace('_', '-')}={value}" for key, value in options.items())
        return ["fewpass", "match", self._input, *(flag.removesuffix("=True") for flag in flags)]

    def _put(self, name: str, content: bytes) -> None:
        if self._is_local:
            Path(self._output).mkdir(exist_ok=True)
            Path(self._output, name).write_bytes(content)
        else:
            self.stack.s3.put_object(Bucket=BUCKET, Key=_key(self._output + name), Body=content)

    def _get(self, name: str) -> bytes:
        if self._is_local:
            return Path(self._output, name).read_bytes()
        answer = self.stack.s3.get_object(Bucket=BUCKET, Key=_key(self._output + name))
        return bytes(answer["Body"].read())

    def _files_in(self, folder: str) -> list[str]:
        if self._is_local:
            return [path.name for path in Path(folder).iterdir()]
        listing = self.stack.s3.list_objects_v2(Bucket=BUCKET, Prefix=_key(folder))
        return [item["Key"].removeprefix(_key(folder)) for item in listing.get("Contents", ())]


def _key(url: str) -> str:
    return url.removeprefix(f"s3://{BUCKET}/")
