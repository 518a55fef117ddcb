"""
Run the examples in the manual, and write their output and figures back: python -m scripts.render
[PAGE ...]

Blocks marked python, r or bash are run; those marked sh are not. A page's blocks of one language
share a process and an empty folder. A text block straight after an example holds its output. An
.Rmd is rendered by rmarkdown. Put <!-- varies --> on the line before an example whose output is
random.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIGURES = ROOT / "vignettes" / "figures"
_EXAMPLE = re.compile(
    r"^```(python|r|bash)\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE
)
_MARK = "<end of example>"
# The command, the lines that go first, and how to print.
_LANGUAGES = {
    "python": (
        [sys.executable, "-u"],
        "import textwrap, warnings\n"
        "warnings.showwarning = lambda text, kind, *_: print(textwrap.fill(f'{kind.__name__}: "
        "{text}', 100))",
        "print({!r})",
    ),
    "r": (
        ["Rscript"],
        "options(warn = 1, width = 100, useFancyQuotes = FALSE)",
        "writeLines({!r})",
    ),
    "bash": (["bash"], "set -e", "echo {!r}"),
}


def pages() -> list[Path]:
    written = [
        ROOT / "README.md",
        *sorted(ROOT.glob("docs/*.md")),
        *sorted(ROOT.glob("vignettes/*md")),
    ]
    return [
        page for page in written if page.suffix == ".Rmd" or not page.with_suffix(".Rmd").exists()
    ]


def languages(page: Path) -> list[str]:
    return (
        ["r"]
        if page.suffix == ".Rmd"
        else sorted({match[1] for match in _EXAMPLE.finditer(page.read_text())})
    )


def _run(command: list[str], folder: Path) -> str:
    settings = {
        "MPLBACKEND": "agg",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"An example failed:\n{done.stdout}")
    return done.stdout


def render(page: Path, language: str, folder: Path) -> str:
    """
    The page's Markdown, with new output for one language's examples. Figures are left in `folder`.
    """
    if page.suffix == ".Rmd":
        shutil.copy(page, folder)
        _run(
            ["Rscript", "-e", "rmarkdown::render(commandArgs(TRUE), quiet = TRUE)", page.name],
            folder,
        )
        return (folder / page.name).with_suffix(".md").read_text()
    text, (command, start, printing) = page.read_text(), _LANGUAGES[language]
    examples = [
        match[2] + printing.format(_MARK)
        for match in _EXAMPLE.finditer(text)
        if match[1] == language
    ]
    (folder / ".examples").write_text("\n".join([start, *examples, ""]))
    outputs = iter(_run([*command, ".examples"], folder).split(_MARK + "\n"))

    def with_output(match: re.Match[str]) -> str:
        if match[1] != language:
            return match[0]
        output = "\n".join(line.rstrip() for line in next(outputs).splitlines()).strip("\n")
        return f"```{language}\n{match[2]}```\n" + (f"\n```text\n{output}\n```\n" if output else "")

    return _EXAMPLE.sub(with_output, text)


def main(chosen: list[Path]) -> None:
    for page in chosen:
        for language in languages(page):
            with tempfile.TemporaryDirectory() as folder:
                page.with_suffix(".md").write_text(render(page, language, Path(folder)))
                for figure in (
                    Path(folder).rglob("*.png") if page.parent.name == "vignettes" else ()
                ):
                    shutil.copy(figure, FIGURES)


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]] or pages())
