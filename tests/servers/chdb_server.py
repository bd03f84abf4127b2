"""Today's ClickHouse behind HTTP on loopback: chdb, in a process of its own, since a process can have only one.

python chdb_server.py FOLDER PORT
"""

import http.server
import sys
import urllib.parse
from pathlib import Path

from chdb.session import Session

FORMAT = "TabSeparatedWithNamesAndTypes"


def main(folder, port):
    # Its user may make row policies.
    Path(folder, "users.xml").write_text("""<clickhouse><profiles><default/></profiles><users><default><password/>
        <profile>default</profile><access_management>1</access_management></default></users></clickhouse>""")
    # The cluster's one shard is this very server, which never connects to itself.
    Path(folder, "config.xml").write_text(f"""<clickhouse><tcp_port>{port}</tcp_port>
        <users_config>{folder}/users.xml</users_config><access_control_path>{folder}/access</access_control_path>
        <remote_servers>
        <own><shard><replica><host>127.0.0.1</host><port>{port}</port></replica></shard></own>
        </remote_servers></clickhouse>""")
    session = Session(f"{folder}/data?config-file={folder}/config.xml")

    def answer(sql, parameters):
        if not sql.endswith(FORMAT):
            return session.query(sql, "TabSeparated").bytes()
        skipped = ("readonly", "database", "format_tsv_null_representation")
        settings = ", ".join(f"{name} = '{value}'" for name, value in parameters if name not in skipped)
        sql = sql.removesuffix(f"FORMAT {FORMAT}") + (f"SETTINGS {settings}" if settings else "")
        return session.query(sql, FORMAT).bytes()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            sql = self.rfile.read(int(self.headers["Content-Length"])).decode()
            try:
                status, body = 200, answer(sql, urllib.parse.parse_qsl(urllib.parse.urlsplit(self.path).query))
            except Exception as error:
                status, body = 500, str(error).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    http.server.HTTPServer(("127.0.0.1", port), Handler).serve_forever()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
