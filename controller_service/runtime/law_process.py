"""The process in which a reactor's slow law and observers step. `LawWorker` is its other end.

It reads the pickled setup, and then a line of JSON for each task, which it answers with a line.
It ends when the service does. If a task takes too long, it writes where it stands, and ends.

If the law is to take over, the state is `hold` until it has answered. After `law_timeout` the
process ends, and the next step starts a new one. An emulator in lockstep waits for the answer, and
so equals a simulation.
"""

import faulthandler
import json
import os
import pickle
import signal
import sys
from typing import Any

from controller_service.control.settings import ControllerSetup
from controller_service.control.stepping.building import build_law
from controller_service.control.stepping.strategy import Strategy
from controller_service.control.stepping.task import Task
from controller_service.control.stepping.user_code import explain


def _strategy_for(setup: ControllerSetup, saved: Any, last: Strategy | None) -> Strategy:
    """The last one is kept while it fits, with whatever its law has prepared."""
    kind, parameters = saved["law"]["kind"], saved["law"]["parameters"]
    if last and (last.law.kind, last.law.settings.model_dump(mode="json")) == (kind, parameters):
        strategy = last
    else:
        strategy = Strategy(setup, build_law(setup, kind, parameters))
    strategy.inherit(saved)
    return strategy


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd sends it to us as well
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a law prints goes to the log
    if hasattr(os, "nice"):
        os.nice(5)
    faulthandler.enable(answers)
    strategy, seconds, seconds_to_start = None, float(sys.argv[1]), float(sys.argv[2])
    faulthandler.dump_traceback_later(seconds_to_start, exit=True, file=answers)
    setup = pickle.load(tasks)  # noqa: S301 (it comes from the service that started us)
    faulthandler.cancel_dump_traceback_later()
    for line in tasks:
        faulthandler.dump_traceback_later(seconds, exit=True, file=answers)
        request = json.loads(line)
        try:
            strategy = _strategy_for(setup, request["strategy"], strategy)
            answer = strategy.run(Task.load(request["task"]))
            reply = json.dumps({"answer": answer, "strategy": strategy.save()})
        except Exception as error:
            strategy, reply = None, json.dumps({"failure": explain(error)})
        faulthandler.cancel_dump_traceback_later()
        print(reply, file=answers, flush=True)
    os._exit(0)  # a plug-in's threads must not keep it alive


if __name__ == "__main__":
    main()
