from windloop.tools.cases.fingerprint import source_files


def test_an_installed_controller_counts_its_own_package_and_not_its_neighbours(tmp_path):
    root = tmp_path / "site-packages"
    files = {"mine/mpc.py": "import big.core\nfrom mine import part\n", "mine/part.py": "", "big/core.py": ""}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    assert source_files(root / "mine/mpc.py", root) == [root / "mine/mpc.py", root / "mine/part.py"]
