//! The binary against a real S3 server: moto, on loopback. `tests/run` installs it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::cli::{Shell, succeeded};
use crate::support::assert_mentions;

pub(crate) struct Server {
    process: Child,
    address: String,
}

impl Server {
    /// Starts a server with one bucket, named `logs`.
    pub(crate) fn start() -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut command = Command::new("moto_server");
        command
            .args(["--host", "127.0.0.1", "--port", &port.to_string()])
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let process = command.spawn().expect("moto_server is not on the PATH; tests/run installs it");
        let server = Self { process, address: format!("127.0.0.1:{port}") };
        let connect = |_| {
            TcpStream::connect(&server.address)
                .inspect_err(|_| std::thread::sleep(Duration::from_millis(100)))
                .ok()
        };
        let mut connection = (0..1200).find_map(connect).expect("moto did not start");
        let mut reply = String::new();
        write!(
            connection,
            "PUT /logs HTTP/1.1\r\nHost: {}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n",
            server.address
        )
        .unwrap();
        connection.read_to_string(&mut reply).unwrap();
        assert_mentions(reply, &["200 OK"]);
        server
    }

    /// A shell with the server's endpoint and dummy keys, so that the client asks nobody else for credentials.
    pub(crate) fn shell(&self) -> Shell {
        let fixed = [
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ALLOW_HTTP", "true"),
            ("NO_PROXY", "127.0.0.1"),
        ];
        let endpoints = ["AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"]
            .map(|name| (name, format!("http://{}", self.address)));
        let mut shell = Shell::new();
        shell.environment =
            fixed.map(|(name, value)| (name, value.to_owned())).into_iter().chain(endpoints).collect();
        shell
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

#[test]
fn every_command_reads_and_writes_s3() {
    let server = Server::start();
    let shell = server.shell();
    let log = "device,state\n1,idle\n1,busy\n2,idle\n";
    shell.write("log.csv", log);
    shell.ok("pack log.csv -o s3://logs/one.walk");
    shell.fails("pack log.csv -o s3://logs/one.walk", &["exists", "--force"]);
    shell.fails("get s3://logs/none.walk state 0", &["s3://logs/none.walk"]);
    assert_eq!(shell.ok("get s3://logs/one.walk state 1"), "busy\n");
    assert_mentions(shell.ok("inspect s3://logs/one.walk"), &["s3://logs/one.walk", "3 rows"]);
    shell.ok("unpack s3://logs/one.walk -o back.csv");
    assert_eq!(shell.read("back.csv"), log);

    let writers: Vec<_> =
        (0..3).map(|_| shell.command("append s3://logs/table log.csv").spawn().unwrap()).collect();
    writers.into_iter().for_each(|writer| _ = succeeded(writer.wait_with_output().unwrap()));
    shell.sql("CREATE EXTERNAL TABLE t STORED AS WALK LOCATION 's3://logs/table/'; INSERT INTO t VALUES (3, 'fault')");
    assert_eq!(
        shell.sql("SELECT row_id FROM read_walk('s3://logs/table/*.walk') WHERE state = 'fault'"),
        "row_id\n9\n"
    );
    assert_eq!(shell.ok("verify s3://logs/table/").lines().count(), 4);

    shell.ok("pack s3://logs/table/ -o s3://logs/one.walk --force");
    shell.sql("COPY (SELECT * FROM 's3://logs/one.walk') TO 's3://logs/copy.parquet'");
    shell.ok("pack s3://logs/copy.parquet -o local.walk");
    assert_eq!(
        shell.sql("SELECT state, count(*) AS n FROM 'local.walk' GROUP BY 1 ORDER BY 1"),
        "state,n\nbusy,3\nfault,1\nidle,6\n"
    );
}

/// Passes requests on to a server, one to a connection. The first conditional put is answered with an error,
/// although the server has carried it out.
fn lose_an_answer(server: String) -> (String, Arc<AtomicBool>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let is_lost = Arc::new(AtomicBool::new(false));
    let address = listener.local_addr().unwrap().to_string();
    let was_lost = Arc::clone(&is_lost);
    let relay = move |client: TcpStream| -> std::io::Result<()> {
        let mut request = BufReader::new(&client);
        let lines = request.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let head: Vec<String> = lines.collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut upstream = TcpStream::connect(&server)?;
        let mut answer = Vec::new();
        write!(upstream, "{}\r\nconnection: close\r\n\r\n", head.join("\r\n"))?;
        std::io::copy(&mut request.take(length.unwrap_or(0)), &mut upstream)?;
        upstream.read_to_end(&mut answer)?;
        if head.contains(&"if-none-match: *".to_owned()) && !is_lost.swap(true, Ordering::Relaxed) {
            answer = b"HTTP/1.1 503 Slow Down\r\ncontent-length: 0\r\nconnection: close\r\n\r\n".to_vec();
        }
        (&client).write_all(&answer)
    };
    std::thread::spawn(move || listener.incoming().flatten().for_each(|client| _ = relay(client)));
    (address, was_lost)
}

#[test]
fn an_append_whose_answer_is_lost_adds_its_rows_once() {
    let mut server = Server::start();
    let was_lost;
    (server.address, was_lost) = lose_an_answer(server.address.clone());
    let shell = server.shell();
    shell.write("log.csv", "device,state\n1,idle\n");
    shell.ok("append s3://logs/table log.csv");
    assert!(was_lost.load(Ordering::Relaxed));
    assert_eq!(shell.sql("SELECT count(*) AS n FROM 's3://logs/table/'"), "n\n1\n");
}

#[test]
fn a_log_compacts_on_s3() {
    let server = Server::start();
    crate::logs::assert_compacts(&server.shell(), "s3://logs/log");
}
