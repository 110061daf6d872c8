from urllib.request import urlopen

from support import DEPLOY, HEADWATER, run


def test_the_package_holds_a_program_that_runs_with_its_unit_manual_and_completions(tmp_path):
    package = run(DEPLOY / "debian/build", HEADWATER, tmp_path).strip()
    assert "libc6" in run("dpkg-deb", "--field", package, "Depends")
    run("dpkg-deb", "--extract", package, tmp_path)
    program, share = tmp_path / "usr/bin/headwater", tmp_path / "usr/share"
    run(program, "demo", "--backend=cpu", cwd=tmp_path)
    assert "http" in run("man", "--local-file", share / "man/man1/headwater-serve.1.gz")
    complete = "COMP_WORDS=(headwater serve --ht); COMP_CWORD=2; _headwater headwater --ht serve; echo $COMPREPLY"
    assert run("bash", "-c", f". {share}/bash-completion/completions/headwater; {complete}") == "--http\n"

    unit = tmp_path / "lib/systemd/system/headwater.service"
    unit.write_text(unit.read_text().replace("/usr/bin/headwater", str(program)))
    run("systemd-analyze", "verify", "--man=no", unit)
    run("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)


def test_the_shipped_ports_are_served(processes, tmp_path):
    config = tmp_path / "ports.toml"
    config.write_text((DEPLOY / "systemd/ports.toml").read_text().replace(":4991", ":0"))
    _, url = processes.serve(f"--config={config}")
    assert urlopen(f"{url}/readyz").status == 200
    assert 'headwater_port_state{port="node-1",state="waiting"} 1' in urlopen(f"{url}/metrics").read().decode()
