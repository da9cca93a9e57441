"""Two tasks in Windows's Task Scheduler: one for each logon, and one that retries.

A task that starts at boot would need an administrator.
"""

import getpass
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path, PureWindowsPath
from typing import Final
from xml.sax.saxutils import escape

from treeswarm.kernels.contract import InputError
from treeswarm.node.install.manager import RETRY_MINUTES, Occasion, Service, run, succeeds

OCCASIONS: Final[tuple[Occasion, ...]] = ("boot", "retry")
TRIGGERS: Final = {
    "boot": "<LogonTrigger><UserId>{user}</UserId></LogonTrigger>",
    "retry": "<TimeTrigger><StartBoundary>2020-01-01T00:00:00</StartBoundary>"
    f"<Repetition><Interval>PT{RETRY_MINUTES}M</Interval></Repetition></TimeTrigger>",
}

# By default a task is ended after three days, and on battery, where the node pauses by itself.
TASK: Final = """\
<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>treeswarm node</Description></RegistrationInfo>
  <Triggers>{trigger}</Triggers>
  <Principals>
    <Principal><UserId>{user}</UserId><LogonType>InteractiveToken</LogonType></Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
  </Settings>
  <Actions><Exec><Command>{program}</Command><Arguments>{arguments}</Arguments></Exec></Actions>
</Task>
"""


class TaskScheduler:
    def is_available(self) -> bool:
        return sys.platform == "win32"

    def check(self, service: Service) -> None:
        for name in re.findall(r"(?=%([^%]+)%)", " ".join(service.command("boot"))):
            if name in os.environ:  # There is no way to escape it.
                raise InputError(
                    f"the Task Scheduler would take %{name}% for a variable; rename it"
                )

    def install(self, service: Service) -> str:
        user = "\\".join(filter(None, [os.environ.get("USERDOMAIN"), getpass.getuser()]))
        with tempfile.TemporaryDirectory() as folder:
            for occasion in OCCASIONS:
                file, task = Path(folder, f"{occasion}.xml"), f"{service.name}-{occasion}"
                file.write_bytes(task_xml(service, occasion, user))
                run("schtasks", "/Create", "/F", "/TN", task, "/XML", str(file))
        run("schtasks", "/Run", "/TN", f"{service.name}-boot")
        return f"It is the scheduled task {service.name}-boot, and runs while you are logged on."

    def uninstall(self, name: str) -> bool:
        tasks = [f"{name}-{occasion}" for occasion in OCCASIONS] if self.is_available() else []
        found = [task for task in tasks if succeeds("schtasks", "/Query", "/TN", task)]
        for task in found:
            run("schtasks", "/Delete", "/F", "/TN", task)
        return bool(found)


def task_xml(service: Service, occasion: Occasion, user: str) -> bytes:
    python, *arguments = service.command(occasion)
    windowless = str(PureWindowsPath(python).with_name("pythonw.exe"))
    return TASK.format(
        trigger=TRIGGERS[occasion].format(user=escape(user)),
        user=escape(user),
        program=escape(f'"{windowless if Path(windowless).exists() else python}"'),
        arguments=escape(subprocess.list2cmdline(arguments)),
    ).encode("utf-16")
