"""`python confined.py UNIT COMMAND...` runs a command under the unit's system-call filter.

This is what systemd does, with the same library and with systemd's own lists of calls.
"""

import ctypes
import errno
import os
import re
import subprocess
import sys
from pathlib import Path

ALLOW, FAIL = 0x7FFF0000, 0x00050000 | errno.EPERM  # seccomp.h's actions


def allowed(unit):
    command = ["systemd-analyze", "syscall-filter"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    groups = {
        name: re.findall(r"^ +([@\w-]+)$", members, re.MULTILINE)
        for name, members in re.findall(r"^(@\S+)\n((?: .*\n)*)", listing, re.MULTILINE)
    }

    def calls(names):
        return {
            call for name in names for call in (calls(groups[name]) if name in groups else [name])
        }

    found = calls(["@default"])
    for less, names in re.findall(r"^SystemCallFilter=(~?)(.*)", unit.read_text(), re.MULTILINE):
        found = found - calls(names.split()) if less else found | calls(names.split())
    return found


if __name__ == "__main__":
    library = ctypes.CDLL("libseccomp.so.2")
    library.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(library.seccomp_init(FAIL))
    for call in allowed(Path(sys.argv[1])):
        if (number := library.seccomp_syscall_resolve_name(call.encode())) >= 0:
            library.seccomp_rule_add(rules, ALLOW, number, 0)
    if library.seccomp_load(rules):
        sys.exit("this kernel takes no filter")
    os.execv(sys.argv[2], sys.argv[2:])
