"""The Debian package, unpacked outside the checkout."""

import os
import subprocess
from pathlib import Path

from conftest import BINARY, ROOT


def test_the_package_has_everything_and_runs(flowseal, tmp_path):
    built = {"BUILT": str(Path(BINARY).parent), "LEVEL": "1"}
    subprocess.run([ROOT / "packaging/deb"], env=os.environ | built, check=True)
    [package] = Path().glob("flowseal_*.deb")
    assert "libc6" in subprocess.check_output(["dpkg-deb", "--field", package, "Depends"], text=True)
    subprocess.run(["dpkg-deb", "--extract", package, "root"], check=True)
    assert "ExecStart=/usr/bin/flowseal" in Path("root/lib/systemd/system/flowseal@.service").read_text()
    for part in ["man/man1/flowseal-verify.1.gz", "bash-completion/completions/flowseal", "doc/flowseal/copyright"]:
        assert Path("root/usr/share", part).stat().st_size > 100
    subprocess.run(["root/usr/bin/flowseal", "demo"], check=True)
    flags = ["-Iroot/usr/include", "-Lroot/usr/lib", "-lflowseal", f"-Wl,-rpath,{tmp_path}/root/usr/lib"]
    subprocess.run(["cc", ROOT / "tests/appliance/sketch_functions.c", *flags], check=True)
    subprocess.run(["./a.out"], check=True)
    for big in [package, Path("root/usr/bin/flowseal"), Path("root/usr/lib/libflowseal.so.0")]:
        big.unlink()
