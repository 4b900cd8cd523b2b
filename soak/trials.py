"""One fault on one run: it must end in time, with a right result or a clear error and a rerun."""

import random
import signal
import time
from dataclasses import dataclass
from multiprocessing.process import BaseProcess

from fewpass.state import lease
from soak.commands import SETUPS, Broken, Command
from soak.faults import Fault, Missed, faults_for, suffering
from soak.problems import Problem
from soak.services import Stack
from soak.tripwire import STEPS, Tripwire

#: A run that takes longer has hung. One without a fault takes a second or two.
DEADLINE_SECONDS = 180

#: How long a brief fault lasts. Any other lasts until the run has ended.
BRIEF_SECONDS = 0.5

#: The soak's timeouts are so short that a busy machine can fail a rerun too, with a clear error.
MAX_RERUNS = 3


@dataclass(frozen=True)
class Plan:
    """A trial, as its seed decides it. `moment` is the share of the steps that come before."""

    setup: str
    problem: Problem
    fault: Fault
    is_brief: bool
    step: str
    moment: float

    @classmethod
    def drawn(cls, seed: str, problems: list[Problem], has_namespaces: bool) -> "Plan":
        dice = random.Random(seed)
        (setup,) = dice.choices(SETUPS, [3, 2, 3, 1])
        fault = dice.choice(faults_for(setup, has_namespaces))
        (step,) = dice.choices(list(STEPS), [3, 5, 1, 1])
        return cls(setup, dice.choice(problems), fault, dice.random() < 0.5, step, dice.random())

    def __str__(self) -> str:
        fault = f"{' '.join(self.fault)}{' briefly' if self.is_brief else ''}"
        return f"{self.setup} {self.problem.name}: {fault} at {self.moment:.0%} of {self.step}s"


class Trials:
    """The trials on one stack, one at a time."""

    def __init__(self, stack: Stack, tripwire: Tripwire) -> None:
        self._stack, self._tripwire = stack, tripwire
        self._steps: dict[tuple[str, str], dict[str, int]] = {}

    def make(self, plan: Plan) -> tuple[int, str]:
        """The number of reruns, and how the run ended. Raises `Missed` or `Broken`."""
        steps = self._steps_of(plan)[plan.step]
        command = Command(self._stack, plan.setup, plan.problem)
        self._tripwire.arm(plan.step, 1 + int(plan.moment * steps))
        driver = command.start()
        try:
            self._strike(plan, command, driver)
            code = _exit_code(driver)
        finally:
            self._tripwire.release()
            driver.kill()
            self._stack.heal()
        if code == 0:
            command.check_result()
            return 0, "finished"
        ending = _explanation(code, command.printed(0), plan.fault)
        if plan.fault in (("kill", "worker"), ("freeze", "worker")):
            raise Broken(f"the other worker did not take over: {ending}")
        command.check_nothing_is_lost()
        reruns = self._run_to_success(command)
        command.check_nothing_is_left()
        return reruns, ending

    def _strike(self, plan: Plan, command: Command, driver: BaseProcess) -> None:
        deadline = time.monotonic() + DEADLINE_SECONDS
        while not (held := self._tripwire.held_process) and driver.is_alive():
            if time.monotonic() > deadline:
                raise Broken("hang: before the fault")
            time.sleep(0.01)
        if not driver.is_alive() or not driver.pid:
            raise Missed
        with suffering(plan.fault, self._stack, driver.pid, held):
            self._tripwire.release()
            if plan.is_brief:
                time.sleep(BRIEF_SECONDS)
            elif plan.fault == ("freeze", "driver"):  # Another takes over, or is told to wait.
                time.sleep(lease.LEASE_SECONDS)
                if code := _exit_code(command.start()):
                    _explanation(code, command.printed(1))
            else:
                _exit_code(driver)

    def _steps_of(self, plan: Plan) -> dict[str, int]:
        """As a run without a fault takes them."""
        if (key := (plan.setup, plan.problem.name)) not in self._steps:
            self._run_to_success(Command(self._stack, plan.setup, plan.problem))
            self._steps[key] = self._tripwire.counts
        return self._steps[key]

    def _run_to_success(self, command: Command) -> int:
        for attempt in range(1, MAX_RERUNS + 1):
            self._tripwire.release()
            if (code := _exit_code(command.start())) == 0:
                command.check_result()
                return attempt
            print("  again after:", _explanation(code, command.printed(-1)), flush=True)
            time.sleep(lease.LEASE_SECONDS)
            self._stack.heal()
        raise Broken(f"failed rerun: {command.printed(-1)}")


def _exit_code(process: BaseProcess) -> int:
    process.join(DEADLINE_SECONDS)
    if process.exitcode is None:
        process.kill()
        raise Broken("hang")
    return process.exitcode


def _explanation(code: int, printed: str, fault: Fault | None = None) -> str:
    """Why a run stopped: by our own signal, or else with exit code 3 and an error in words."""
    if fault == ("kill", "driver") and code == -signal.SIGKILL:
        return "killed"
    errors = [
        line for line in printed.splitlines() if line.startswith("Error:") or "run_failed" in line
    ]
    if "Traceback" not in printed and "unexpected" not in printed:
        if fault == ("terminate", "driver") and code == 128 + signal.SIGTERM:
            return "terminated"
        if code == 3 and errors:
            return errors[-1]
    raise Broken(f"unclear error: exit code {code}\n{printed}")
