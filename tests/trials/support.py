"""A small project with a history, and simulated models that work on it."""

import json

from tests import repositories
from tests.servers import Raw, events_for

CHECK = "sh run_tests.sh"
_RUNNER = 'for test in tests/*.sh; do . ./"$test" || exit 1; done\n'


def git(repo, *arguments):
    return repositories.git(repo, *arguments).strip()


def commit(repo, message, files):
    for name, text in files.items():
        (repo / name).parent.mkdir(parents=True, exist_ok=True)
        (repo / name).write_text(text)
    git(repo, "add", "-A")
    git(repo, "commit", "-qm", message)
    return git(repo, "rev-parse", "HEAD")


def feature(repo, name):
    test = f"grep -q works src/{name}.txt\n"
    return commit(repo, f"Add {name}", {f"src/{name}.txt": "works\n", f"tests/{name}.sh": test})


def project(folder, *features):
    (repo := folder / "shop").mkdir()
    git(repo, "init", "-q")
    files = {"run_tests.sh": _RUNNER, "tests/base.sh": "true\n", "src/base.txt": ""}
    commit(repo, "Begin", files | {".gitattributes": "tests export-ignore\n"})
    return repo, [feature(repo, name) for name in features]


class Vendor:
    """Each model is a function from the prompt to a shell command, an answer or a `Raw`."""

    def __init__(self, bench, stub, **models):
        self.models, self.asked, self.outputs = models, [], []
        listed = "".join(f"  p:{name}: {{price: {{input: 1, output: 2}}}}\n" for name in models)
        provider = f"{{transport: openai, base_url: '{stub.url}', max_retries: 0}}"
        bench.write(f"providers:\n  p: {provider}\nmodels:\n{listed}", f"p:{next(iter(models))}")
        stub.play(self)

    def __call__(self, seen):
        last, model, usage = seen.body["messages"][-1], seen.body["model"], (10_000, 0)
        if last["role"] == "tool":
            self.outputs.append(last["content"])
            return events_for(seen.path, "Done.", usage=usage)
        self.asked.append((model, last["content"]))
        said = self.models[model](last["content"])
        if isinstance(said, Raw | list):
            return said
        if seen.body.get("tools"):
            return events_for(seen.path, "", [("1", "shell", {"command": said})], usage)
        return events_for(seen.path, said, usage=usage)


def solves(prompt):
    return f"echo works > src/{prompt.split()[-1]}.txt"


def tasks_file(folder, *tasks):
    (path := folder / "tasks.yaml").write_text(json.dumps({"tasks": tasks}, indent=1))
    return path
