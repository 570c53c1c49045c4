import hashlib
import os
import subprocess
from pathlib import Path

from edgegen.files import cache_folder


def host_library(source: str) -> Path:
    path = cache_folder("meter") / (hashlib.sha256(source.encode()).hexdigest()[:32] + ".so")
    if not path.exists():
        draft = path.with_suffix(f".{os.getpid()}")
        command = ["cc", "-O2", "-shared", "-fPIC", "-xc", "-", "-o", str(draft)]
        subprocess.run(command, input=source, text=True, check=True)
        os.replace(draft, path)
    return path
