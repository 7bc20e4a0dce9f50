//! An S3 server on loopback that delays requests, loses answers, carries out old uploads again, and pages short.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use object_store::aws::AmazonS3Builder;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};

#[derive(Clone)]
struct Request {
    method: String,
    key: String,
    query: HashMap<String, String>,
    headers: HashMap<String, String>,
    body: Vec<u8>,
}

type Response = (u16, Vec<(String, String)>, Vec<u8>);

struct Bucket {
    /// Each is the request that made it.
    objects: BTreeMap<String, Request>,
    uploads: Vec<Request>,
    rng: Rng,
}

pub(super) struct MockS3 {
    bucket: Arc<Mutex<Bucket>>,
    endpoint: String,
}

fn tag(object: &Request) -> String {
    format!("\"{:08x}\"", crc32fast::hash(&object.body))
}

fn status(code: u16) -> Response {
    (code, Vec::new(), Vec::new())
}

impl Bucket {
    fn put(&mut self, request: &Request) -> Response {
        let old = self.objects.get(&request.key).map(tag);
        let condition = |name| request.headers.get(name);
        if condition("if-none-match").is_some() && old.is_some()
            || condition("if-match").is_some_and(|own| Some(own) != old.as_ref())
        {
            return status(412);
        }
        self.objects.insert(request.key.clone(), request.clone());
        (200, vec![("etag".into(), tag(request))], Vec::new())
    }

    fn list(&mut self, request: &Request) -> Response {
        let prefix = request.query.get("prefix").map_or("", String::as_str);
        let after = request.query.get("continuation-token").map_or("", String::as_str);
        let mut keys = self.objects.iter().filter(|(key, _)| key.starts_with(prefix) && key.as_str() > after);
        let page = Vec::from_iter(keys.by_ref().take(self.rng.usize(2..30)));
        let mut xml = String::from_iter(page.iter().map(|(key, object)| {
            let about =
                format!("<Key>{key}</Key><Size>{}</Size><ETag>{}</ETag>", object.body.len(), tag(object));
            format!("<Contents>{about}<LastModified>2100-01-01T00:00:00Z</LastModified></Contents>")
        }));
        if keys.next().is_some() {
            xml += &format!("<NextContinuationToken>{}</NextContinuationToken>", page[page.len() - 1].0);
        }
        (200, Vec::new(), format!("<ListBucketResult>{xml}</ListBucketResult>").into())
    }

    fn get(&self, request: &Request) -> Response {
        let Some(object) = self.objects.get(&request.key) else { return status(404) };
        if request.headers.get("if-match").is_some_and(|own| *own != tag(object)) {
            return status(412);
        }
        let mut headers = Vec::from_iter(
            object.headers.clone().into_iter().filter(|(name, _)| name.starts_with("x-amz-meta")),
        );
        headers.extend([
            ("etag".into(), tag(object)),
            ("last-modified".into(), "Fri, 01 Jan 2100 00:00:00 GMT".into()),
        ]);
        let Some((first, last)) = request.headers.get("range").and_then(|range| range[6..].split_once('-'))
        else {
            return (200, headers, object.body.clone());
        };
        headers.push(("content-range".into(), format!("bytes {first}-{last}/{}", object.body.len())));
        (206, headers, object.body[first.parse::<usize>().unwrap()..=last.parse().unwrap()].to_vec())
    }

    fn answer(&mut self, request: &Request) -> Response {
        let response = match request.method.as_str() {
            "PUT" => {
                self.uploads.push(request.clone());
                self.put(request)
            }
            "POST" => {
                let body = String::from_utf8_lossy(&request.body);
                let keys =
                    Vec::from_iter(body.split("<Key>").skip(1).filter_map(|rest| rest.split('<').next()));
                keys.iter().for_each(|key| _ = self.objects.remove(*key));
                let xml =
                    String::from_iter(keys.iter().map(|key| format!("<Deleted><Key>{key}</Key></Deleted>")));
                (200, Vec::new(), format!("<DeleteResult>{xml}</DeleteResult>").into())
            }
            _ if request.query.contains_key("list-type") => self.list(request),
            _ => self.get(request),
        };
        // The client then repeats its request.
        if request.method != "GET" && self.rng.u8(..12) == 0 { status(500) } else { response }
    }
}

fn read_request(client: &mut impl BufRead) -> Option<Request> {
    let mut lines = client.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let first = lines.next()?;
    let [method, target, _] = Vec::from_iter(first.split(' ')).try_into().ok()?;
    let header =
        |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
    let headers: HashMap<_, _> = lines.filter_map(header).collect();
    let mut body = Vec::new();
    client
        .take(headers.get("content-length").map_or(0, |length| length.parse().unwrap()))
        .read_to_end(&mut body)
        .ok()?;
    let url = url::Url::parse(&format!("http://mock{target}")).ok()?;
    let key =
        percent_encoding::percent_decode_str(url.path().trim_start_matches("/logs").trim_start_matches('/'));
    let key = key.decode_utf8_lossy().into_owned();
    Some(Request {
        method: method.to_owned(),
        key,
        query: url.query_pairs().into_owned().collect(),
        headers,
        body,
    })
}

fn serve(mut client: TcpStream, bucket: &Mutex<Bucket>) -> Option<()> {
    client.set_nodelay(true).ok()?;
    let mut requests = BufReader::new(client.try_clone().ok()?);
    loop {
        let request = read_request(&mut requests)?;
        let delay = bucket.lock().unwrap().rng.u64(..40).saturating_sub(37);
        std::thread::sleep(Duration::from_millis(delay));
        let (code, headers, body) = bucket.lock().unwrap().answer(&request);
        let headers = String::from_iter(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        let head = format!("HTTP/1.1 {code} Mock\r\ncontent-length: {}\r\n{headers}\r\n", body.len());
        client
            .write_all(&[head.as_bytes(), if request.method == "HEAD" { &[] } else { &body }].concat())
            .ok()?;
    }
}

impl MockS3 {
    /// It has one bucket, named `logs`.
    pub(super) fn start(seed: u64) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let bucket = Arc::new(Mutex::new(Bucket {
            objects: BTreeMap::new(),
            uploads: Vec::new(),
            rng: Rng::with_seed(seed),
        }));
        let mock = Self {
            bucket: Arc::clone(&bucket),
            endpoint: format!("http://{}", listener.local_addr().unwrap()),
        };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let bucket = Arc::clone(&bucket);
                std::thread::spawn(move || serve(client, &bucket));
            }
        });
        mock
    }

    pub(super) fn client(&self) -> Arc<dyn ObjectStore> {
        let pause = Duration::from_millis(1);
        let backoff = BackoffConfig { init_backoff: pause, max_backoff: pause, base: 2.0 };
        let builder = AmazonS3Builder::new()
            .with_endpoint(&self.endpoint)
            .with_allow_http(true)
            .with_bucket_name("logs")
            .with_access_key_id("test")
            .with_secret_access_key("test")
            .with_retry(RetryConfig { backoff, ..RetryConfig::default() });
        Arc::new(builder.build().unwrap())
    }

    /// Carries out some earlier uploads again, as if they had been stuck on the way.
    pub(super) fn repeat_old_uploads(&self) {
        let bucket = &mut *self.bucket.lock().unwrap();
        for upload in bucket.rng.choose_multiple(bucket.uploads.clone(), 2) {
            bucket.put(&upload);
        }
    }
}
