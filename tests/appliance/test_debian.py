"""The Debian package, unpacked outside the checkout."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY, ROOT, free_port, wait_until

UNITS = ["flowseal@.service", "flowseal-flows@.service", "flowseal-audit.service"]


def test_the_package_has_everything_and_runs(flowseal, tmp_path):
    built = {"BUILT": str(Path(BINARY).parent), "LEVEL": "1"}
    subprocess.run([ROOT / "packaging/deb"], env=os.environ | built, check=True)
    [package] = Path().glob("flowseal_*.deb")
    assert "libc6" in subprocess.check_output(["dpkg-deb", "--field", package, "Depends"], text=True)
    subprocess.run(["dpkg-deb", "--extract", package, "root"], check=True)
    kept = subprocess.check_output(["dpkg-deb", "--info", package, "conffiles"], text=True).split()
    for unit in UNITS:
        text = Path("root/lib/systemd/system", unit).read_text()
        assert "ExecStart=/usr/bin/flowseal" in text
        assert any(f"config:{name}" in text and Path("root" + name).exists() for name in kept)
    for part in ["man/man1/flowseal-verify.1.gz", "bash-completion/completions/flowseal", "doc/flowseal/copyright"]:
        assert Path("root/usr/share", part).stat().st_size > 100
    subprocess.run(["root/usr/bin/flowseal", "demo"], check=True)
    flags = ["-Iroot/usr/include", "-Lroot/usr/lib", "-lflowseal", f"-Wl,-rpath,{tmp_path}/root/usr/lib"]
    subprocess.run(["cc", ROOT / "tests/appliance/sketch_functions.c", *flags], check=True)
    subprocess.run(["./a.out"], check=True)
    for big in [package, Path("root/usr/bin/flowseal"), Path("root/usr/lib/libflowseal.so.0")]:
        big.unlink()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
@pytest.mark.parametrize("unit", UNITS)
def test_systemd_has_nothing_against_the_unit(tmp_path, unit):
    instance = tmp_path / unit.replace("@", "@1")
    instance.write_text((ROOT / "packaging" / unit).read_text().replace("/usr/local/bin/flowseal", str(BINARY)))
    done = subprocess.run(["systemd-analyze", "verify", instance], capture_output=True, text=True)
    assert done.returncode == 0 and instance.name not in done.stderr, done.stderr


def arguments_of(unit, instance=""):
    """The unit's command line as systemd would make it, with the current folder for its state."""
    lines = (ROOT / "packaging" / unit).read_text().splitlines()
    [command] = [line for line in lines if line.startswith("ExecStart=")]
    [settings] = [line.split("/")[-1] for line in lines if line.startswith("LoadCredential=config:")]
    places = {"%d/config": str(ROOT / "packaging" / settings), "%S/flowseal": ".", "%i": instance}
    for mark, place in (places | {"0.0.0.0": "127.0.0.1"}).items():
        command = command.replace(mark, place)
    return shlex.split(command)[1:]


def test_the_units_start_with_their_settings(flowseal, background, postgres):
    assert "no-such-card" in flowseal(*arguments_of(UNITS[0], "no-such-card"), status=2).stderr
    flowseal("generate", "-n", 100, "-o", "t.pcap")
    flowseal("seal", "t.pcap", "--config", ROOT / "packaging/interface.toml", "-o", "eth0.seal")
    flowseal(*arguments_of(UNITS[1], str(free_port())), "--duration", "100ms")

    postgres.create("packets", ts="time", src_ip="inet", dst_ip="inet", ip_len="int")
    here = ["--server", postgres.url, "--metrics", "127.0.0.1:0"]
    background(*arguments_of(UNITS[2]), *here, stdout=subprocess.DEVNULL)
    wait_until(lambda: Path("audit.html").exists() and "12 wrong" in Path("audit.html").read_text())
