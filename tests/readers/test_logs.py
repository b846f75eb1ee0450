"""Logs of many kinds."""

import pytest

REQUEST = ' [01/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 10 "-" "curl/8"'
PREFIXES = [
    "",
    "shop.example.com ",
    "shop.example.com:443 ",
    "10.0.0.5 ",
    "10.0.0.5:80 ",
    "web-1  | ",
    "Mar  1 10:00:00 10.0.0.5 nginx[12]: ",
    "<14>1 2024-03-01T10:00:00Z web1 nginx - - - ",
    "2024-03-01T10:00:00.1Z stdout F ",
    "[pod/web-1/nginx] ",
    "logs/access.log.1:",
    "access.log:2001:",
    "17:",
]
CLIENTS = {
    "192.0.2.1 - -": "192.0.2.1",
    "192.0.2.2 - ann": "192.0.2.2",
    "192.0.2.3 - Ann Lee": "192.0.2.3",
    "192.0.2.4, 10.0.0.1 - -": "192.0.2.4",
    "192.0.2.5:5123 - -": "192.0.2.5",
    "2001:db8::1 - -": "2001:db8::1",
    "::ffff:192.0.2.6 - -": "::ffff:192.0.2.6",
    '"192.0.2.7" - -': "192.0.2.7",
    '"192.0.2.8, 10.0.0.1, 10.0.0.2" - ann': "192.0.2.8",
    '"192.0.2.9:5123,10.0.0.1" 10.0.0.2 - -': "192.0.2.9",
    "192.0.2.10, 10.0.0.1 10.0.0.2 - -": "192.0.2.10",
    '"[2001:db8::2]:443, 10.0.0.1" - -': "2001:db8::2",
    '"-" 192.0.2.11 - -': "192.0.2.11",
    '192.0.2.12 - ""': "192.0.2.12",
    "crawler.example.org - -": "crawler.example.org",
}


@pytest.mark.parametrize("prefix", PREFIXES)
def test_ip_is_the_client_under_any_prefix(cli, write, prefix):
    write("a.log", "".join(f"{prefix}{client}{REQUEST}\n" for client in CLIENTS))
    found = cli("top a.log --field ip --by path --window 1d -k 99 --strict").by("key", "item")
    assert found == {("/a", ip): 1 for ip in CLIENTS.values()}


IIS = """#Software: Microsoft Internet Information Services 10.0
#Fields: date time c-ip cs-uri-stem
2024-03-01 23:00:00 192.0.2.1 /a#b
2024-03-01 23:00:01 - /a
#Date: 2024-03-02 00:00:00
#Fields: date time s-port c-ip
2024-03-02 00:00:00 443 192.0.2.2
"""


@pytest.mark.parametrize("ends", ["\n", "\r\n"])
def test_a_w3c_log_whose_fields_change(cli, write, ends):
    write("a.log", IIS.replace("\n", ends))
    job = "top a.log --field c-ip --strict --window 1d --store s.db"
    expected = {("2024-03-01T00:00:00Z", "192.0.2.1"): 1, ("2024-03-02T00:00:00Z", "192.0.2.2"): 1}
    assert cli(job).by("window_start", "item") == expected
    assert (
        cli("top a.log --field c-ip --window 1d --date-field date").by("window_start", "item")
        == expected
    )
    assert cli("top a.log --field s-port").items == {"443": 1}
    write("a.log", (IIS + "2024-03-02 00:00:01 443 192.0.2.2\n").replace("\n", ends))
    cli(job)
    assert cli("query s.db").items == {"192.0.2.1": 1, "192.0.2.2": 2}
    write("b.log", IIS + "2024-03-02 00:00:01 443\n")
    assert "b.log, line 8: it has 3 cells" in cli("top b.log --field c-ip", 1).err
    assert "Did you mean 'c-ip'" in cli("top a.log --field cip", 2).err


def test_zeek(cli, write):
    lines = [
        r"#separator \x09",
        "#set_separator\t,",
        "#fields\tts\tquery\tanswers",
        "#types\ttime\tstring\tvector[string]",
        "1709287200.5\ta b\tx,y",
        "1709287201.5\t-\t(empty)",
        "#close\t2024-03-01-11-00-00",
    ]
    write("dns.log", "\n".join(lines))
    assert cli("top dns.log --field query --strict --window 1h").by("window_start", "item") == {
        ("2024-03-01T10:00:00Z", "a b"): 1
    }
    assert cli("top dns.log --field answers").items == {"x": 1, "y": 1}


def test_logfmt(cli, write):
    write(
        "a.log",
        'level=info msg="was user=nobody, \\"he\\" said" user=ann\n'
        'heroku[router]: superuser=x user="bo b" ok\n'
        "level=warn user=\n",
    )
    assert cli("top a.log --field user --strict").items == {"ann": 1, "bo b": 1}
    assert cli("top a.log --field msg").items == {'was user=nobody, "he" said': 1}
    assert "Its fields are: level, msg, user, superuser" in cli("top a.log --field zzz", 2).err
    write("t.csv", "id,text\n1,a b=1 c=2\n2,a b=1 c=3\n")
    assert cli("distinct t.csv --field id").count == 2


AMAZON = {
    "https 2024-03-01T10:00:00.18Z app/lb/50dc 192.0.2.1:2817 10.0.0.1:80 0.086 0.048 0.037 "
    '200 200 0 57 "GET https://a.example:443/ HTTP/1.1" "A "quoted"agent" ECDHE TLSv1.2 '
    'arn:x "Root=1" "a.example" "-" 1 2024-03-01T09:59:59Z "forward" "-" "-"': {
        "client:port": "192.0.2.1:2817",
        "client_ip": "192.0.2.1",
        "request_url": "https://a.example:443/",
        "user_agent": 'A "quoted"agent',
        "domain_name": "a.example",
    },
    "2024-03-01T10:00:00.9Z lb 192.0.2.1:2817 10.0.0.1:80 0.00007 0.001 0.00005 200 503 0 29 "
    '"GET http://a.example:80/ HTTP/1.1" "curl/7" - -': {
        "client_ip": "192.0.2.1",
        "backend_status_code": "503",
    },
    "tls 2.0 2024-03-01T10:00:00 net/lb/c6e7 g3d4 192.0.2.1:51341 10.0.0.1:443 5 2 98 246 - "
    "arn:x - ECDHE tlsv12 - a.example": {
        "ip": "192.0.2.1",
        "domain_name": "a.example",
    },
    "79a5 bucket [01/Mar/2024:10:00:00 +0000] 192.0.2.1 79a5 3E57 REST.GET.OBJECT a/b.txt "
    '"GET /a/b.txt HTTP/1.1" 200 - 113 113 7 6 "-" "S3 Console" - s9lz SigV4': {
        "'Remote IP'": "192.0.2.1",
        "key": "a/b.txt",
        "httpstatus": "200",
        "User-Agent": "S3 Console",
    },
}


@pytest.mark.parametrize("line", AMAZON, ids=["application", "classic", "network", "s3"])
def test_amazons_logs(cli, write, line):
    write("a.log", f"{line}\n{line}\n")
    for field, value in AMAZON[line].items():
        found = cli(f"top a.log --field {field} --window 1h --strict").by("window_start", "item")
        assert found == {("2024-03-01T10:00:00Z", value): 2}


@pytest.mark.parametrize(
    "pattern",
    [r"^(?P<time>\S+) (login|logout) (?P<user>\w+)", r"(?<time>\S+) \w+ (?<=[nt] )(?<user>\w+)"],
)
def test_a_line_pattern(cli, write, pattern):
    write("a.log", "2024-03-01T10:00Z login José now\n\n2024-03-01T11:00Z logout ann\n")
    job = f"top a.log --line-pattern '{pattern}' --field user --strict"
    assert cli(f"{job} --window 1d").items == {"José": 1, "ann": 1}
    write("a.log", "nothing\n")
    assert "line 1: it does not match --line-pattern" in cli(job, 1).err
    assert "named group" in cli("top a.log --line-pattern '(a)'", 2).err


def test_an_empty_forwarded_for_list_is_missing(cli, write):
    write("a.log", "".join(f'"{ip}" - -{REQUEST}\n' for ip in ("-", "", "192.0.2.1")))
    assert cli("top a.log --field ip --strict").items == {"192.0.2.1": 1}


def test_zeeks_escapes_are_decoded(cli, write):
    rows = [
        (r"caf\xc3\xa9", r"a\x2cb,-,c"),
        ("café", "-,-"),
        (r"\x2d", r"\x2d,(empty)"),
        (r"a\x09b\\x41\xff", "-"),
    ]
    header = "#separator \\x09\n#fields\tname\ttags\n#types\tstring\tvector[string]\n"
    write("a.log", header + "".join(f"{name}\t{tags}\n" for name, tags in rows))
    assert cli("top a.log --field name --strict").items == {"café": 2, "-": 1, "a\tb\\x41\\xff": 1}
    assert cli("top a.log --field tags --strict").items == {"a,b": 1, "c": 1, "-": 1}


@pytest.mark.parametrize("mark", [" ", "\t"])
def test_quoted_strings_in_a_w3c_log(cli, write, mark):
    rows = [('"A ""B"" c"', "/", "200"), ('"d"', "/", "200"), ('""', "/", "200"), ("d", "/", "-")]
    rows.append(('"stray', 'quotes"', "404"))
    write("a.log", "#Fields: agent uri status\n" + "".join(mark.join(row) + "\n" for row in rows))
    assert cli("top a.log --field agent --strict").items == {'A "B" c': 1, "d": 2, '"stray': 1}
    assert cli("top a.log --field status --strict").items == {"200": 3, "404": 1}
