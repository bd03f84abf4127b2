//! An HTTP server for one page. No client can hold up another, or use up the descriptors that the capture needs.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

const MOST_CLIENTS: usize = 32;
const LONGEST_REQUEST: usize = 16 << 10;
const PATIENCE: Duration = Duration::from_secs(10);

struct Client {
    /// Only its thread keeps the connection open.
    stream: Weak<TcpStream>,
    thread: JoinHandle<io::Result<()>>,
}

/// Returns the method and the path.
fn read_request(mut client: &TcpStream) -> io::Result<(String, String)> {
    let mut bytes = vec![0; LONGEST_REQUEST];
    let mut length = 0;
    loop {
        match client.read(&mut bytes[length..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            more => length += more,
        }
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&bytes[..length]).map_err(io::Error::other)?.is_complete() {
            let path = request.path.and_then(|path| path.split('?').next());
            return Ok((request.method.unwrap_or_default().into(), path.unwrap_or_default().into()));
        }
    }
}

fn answer(mut client: &TcpStream, page: &dyn Fn() -> String) -> io::Result<()> {
    client.set_read_timeout(Some(PATIENCE))?;
    client.set_write_timeout(Some(PATIENCE))?;
    let (method, path) = read_request(client)?;
    let (status, body) = match (&method[..], &path[..]) {
        ("GET" | "HEAD", "/metrics" | "/") => ("200 OK", page()),
        _ => ("404 Not Found", "The metrics are at /metrics.\n".into()),
    };
    let headers = format!("Content-Type: text/plain; version=0.0.4\r\nContent-Length: {}", body.len());
    let body = if method == "HEAD" { "" } else { &body };
    client.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\nConnection: close\r\n\r\n{body}").as_bytes())
}

/// Serves until the process ends. When there are too many clients, the one that has waited longest is cut off.
pub fn serve(listener: TcpListener, page: impl Fn() -> String + Send + Sync + 'static) {
    let page = Arc::new(page);
    let mut clients = VecDeque::<Client>::new();
    for client in listener.incoming() {
        let Ok(client) = client.map(Arc::new) else {
            std::thread::sleep(Duration::from_millis(100));
            continue;
        };
        clients.retain(|client| !client.thread.is_finished());
        if clients.len() == MOST_CLIENTS
            && let Some(oldest) = clients.pop_front()
        {
            // The failure of one client is of no concern to the others.
            if let Some(stream) = oldest.stream.upgrade() {
                let _ = stream.shutdown(Shutdown::Both);
            }
            let _ = oldest.thread.join();
        }

        let stream = Arc::downgrade(&client);
        let page = page.clone();
        if let Ok(thread) = Builder::new().spawn(move || answer(&client, &*page)) {
            clients.push_back(Client { stream, thread });
        }
    }
}
