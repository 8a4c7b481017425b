import asyncio

import pytest

from turnout import ToolCall
from turnout.agent import Agent, FakeModel, ToolOutput, workspace_tools
from turnout.agent.tools.shell_env import shell_environment


@pytest.mark.parametrize(
    "name",
    "DB_PASS db_pass dbPass DBPASS SMTP_PASS_2 SSHPASS MYSQL_PWD DB_PW PGPASSWORD GPG_PASSPHRASE "
    "AZURE_CREDENTIALS GITHUB_PAT NPM_CONFIG__AUTH SLACK_WEBHOOK_URL CLIENTSECRET API_KEY2".split(),
)
def test_a_secret_is_withheld_by_its_name(name):
    assert name not in shell_environment({name: "hunter2"}, [])


def test_ordinary_variables_are_passed_on(tmp_path):
    names = (
        "PWD OLDPWD SSH_AUTH_SOCK GIT_AUTHOR_NAME COMPASS_URL BYPASS_CACHE PASSENGER_PORT KEYBOARD "
        "MONKEY TOKENIZERS_PARALLELISM MAX_TOKENS PASS_RATE PASSWORD_STORE_DIR KEYRING_BACKEND"
    )
    env = dict.fromkeys(names.split(), "value")
    env |= {"GOOGLE_APPLICATION_CREDENTIALS": str(tmp_path), "USE_AUTH": "true"}
    assert env.items() <= shell_environment(env, []).items()


async def test_a_key_is_withheld_though_its_provider_has_no_model(bench, use):
    bench.write("providers: {p: {transport: host, api_key_env: ODD}}")
    bench.env |= {"ODD": "dummy-odd-value", "COPY": "dummy-odd-value", "MIMO_API_KEY": "dummy"}
    bench.env["DATABASE"] = "Server=db;User Id=app;Password=dummy"
    text = (await use("shell", {"command": "env"}, allow="shell")).text
    assert "PATH=" in text and "dummy" not in text


async def test_git_waits_for_no_editor(bench, use, work):
    bench.env |= dict.fromkeys(["EDITOR", "VISUAL", "GIT_EDITOR"], "touch opened")
    command = "git init -q && git add src && git -c user.name=t -c user.email=t@t commit"
    result = await use("shell", {"command": command}, allow="shell")
    assert "empty commit message" in result.text and not (work / "opened").exists()


def test_a_url_is_withheld_whatever_its_password_holds():
    env = {"A": "postgres://app:p@ssW0rd9@db/x", "B": "redis://me@corp.com:k9/Qm2vL7pRt@cache"}
    assert not env.keys() & shell_environment(env, []).keys()


async def test_git_gets_its_settings_without_the_secret_ones(bench, use):
    settings = {
        "http.extraHeader": "X-Auth: dummy",
        "safe.directory": "/srv",
        "url.https://dummy@host.test/.insteadOf": "https://host.test/",
        "user.name": "Ada",
    }
    bench.env["GIT_CONFIG_COUNT"] = str(len(settings))
    for number, (key, value) in enumerate(settings.items()):
        bench.env |= {f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value}
    text = (await use("shell", {"command": "git config -l; env"}, allow="shell")).text
    assert "safe.directory=/srv\nuser.name=Ada" in text and "dummy" not in text


@pytest.mark.parametrize("codec", ["utf-8", "cp1252", "utf-16"])
async def test_output_is_decoded_as_a_file_is(use, work, codec):
    (work / "menu").write_bytes("Crème brûlée\r\n".encode(codec))
    text = (await use("shell", {"command": "cat menu"}, allow="shell")).text
    assert text.startswith("Crème brûlée\r\n") and ("Windows-1252" in text) == (codec == "cp1252")


async def test_a_command_may_use_bash(use):
    command = "source /dev/null && [[ 1 ]] && echo ok"
    assert (await use("shell", {"command": command}, allow="shell")).text.strip() == "ok"


@pytest.mark.parametrize(
    ("printed", "sent"),
    [
        ("".join(f"\r{n}/1500" for n in range(1501)) + "\nok\n", "1500/1500\nok\n"),
        ("\x1b[31mred\x1b[m\x1b[K\r\n\x1b]0;title\x07a\tb|\b/\x1b[", "red\r\na\tb/"),
        ("a 1%\nb 1%\n\x1b[2Aa 9%\n\x1b[2Kb 9%\nwait\r\x1b[K", "a 9%\nb 9%\n"),
        *((text, text) for text in ("a\r\nb\r\r\n\n", "./a\0./Icon\r\0./b\0", " a\t\f\n\nb\r")),
    ],
    ids=range(6),
)
async def test_the_model_gets_what_a_terminal_would_show(use, work, printed, sent):
    (work / "out").write_bytes(printed.encode())
    assert (await use("shell", {"command": "cat out"}, allow="shell")).text == sent


async def test_a_cancelled_command_leaves_its_output_so_far(bench, work):
    def stop(news):
        if isinstance(news, ToolOutput) and "!" in news.text:
            asking.cancel()

    command = r"seq 30000; printf 'FAIL é!\303'; sleep 30"
    fake = FakeModel(ToolCall("c", "shell", {"command": command}))
    agent = Agent(bench.router, tools=workspace_tools(bench.router), adapter=fake, allow="shell")
    session = bench.session(workspace=work)
    asking = asyncio.create_task(agent.ask(session, "go", on_progress=stop))
    await asyncio.wait([asking])
    text = session.messages()[-1].content[0].text
    assert text.startswith("1\n2\n") and "FAIL é!\n[stopped: " in text and len(text) <= 50_000
