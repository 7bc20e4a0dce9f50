//! A store that has one fault, at a chosen request.

use std::fmt;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use futures::channel::oneshot;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::*;

pub(super) enum Fault {
    /// The request fails, and is not carried out.
    Refusal,
    /// It is carried out, and yet fails.
    LostAnswer,
    /// It and all later ones fail.
    Outage,
    /// It never returns, and the test is told to drop its writer.
    Kill(oneshot::Sender<()>),
    /// Something else happens first.
    Overtaking(BoxFuture<'static, ()>),
}

#[derive(Default)]
struct Schedule {
    /// The fault, and how many requests come before it.
    next: Option<(usize, Fault)>,
    is_down: bool,
    is_dead: bool,
}

#[derive(Clone)]
pub(super) struct FaultyStore {
    inner: Arc<dyn ObjectStore>,
    schedule: Arc<Mutex<Schedule>>,
}

fn failure() -> Error {
    Error::Generic { store: "faulty", source: "the request failed".into() }
}

impl FaultyStore {
    pub(super) fn new(inner: Arc<dyn ObjectStore>) -> Self {
        Self { inner, schedule: Arc::default() }
    }

    pub(super) fn plan(&self, requests_before: usize, fault: Fault) {
        self.schedule.lock().unwrap().next = Some((requests_before, fault));
    }

    /// Whether the fault that was planned has come.
    pub(super) fn has_struck(&self) -> bool {
        self.schedule.lock().unwrap().next.is_none()
    }

    async fn request<T>(&self, request: impl Future<Output = Result<T>>) -> Result<T> {
        let (fault, is_down, is_dead) = {
            let mut schedule = self.schedule.lock().unwrap();
            let is_due =
                |(before, _): &mut (usize, Fault)| std::mem::replace(before, before.saturating_sub(1)) == 0;
            let fault = schedule.next.take_if(is_due).map(|(_, fault)| fault);
            schedule.is_down |= matches!(fault, Some(Fault::Outage));
            schedule.is_dead |= matches!(fault, Some(Fault::Kill(_)));
            (fault, schedule.is_down, schedule.is_dead)
        };
        match fault {
            Some(Fault::Refusal) => return Err(failure()),
            Some(Fault::LostAnswer) => return request.await.and(Err(failure())).or(Err(failure())),
            Some(Fault::Kill(killed)) => _ = killed.send(()),
            Some(Fault::Overtaking(other)) => other.await,
            Some(Fault::Outage) | None => {}
        }
        if is_dead {
            std::future::pending::<()>().await;
        }
        if is_down { Err(failure()) } else { request.await }
    }
}

/// It has the name of the store within, by which a local one is known.
impl fmt::Display for FaultyStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.inner, f)
    }
}

impl fmt::Debug for FaultyStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.inner, f)
    }
}

#[async_trait]
impl ObjectStore for FaultyStore {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.request(self.inner.put_opts(path, payload, options)).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.request(self.inner.put_multipart_opts(path, options)).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.request(self.inner.get_opts(path, options)).await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let delete = move |path: Path| {
            let this = this.clone();
            async move { this.request(this.inner.delete(&path)).await.map(|()| path) }
        };
        paths.and_then(delete).boxed()
    }

    /// Its first objects and its others are two requests, so that a fault can fall between them.
    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let this = self.clone();
        let prefix = prefix.cloned();
        let pages = async move {
            let list = || this.request(this.inner.list(prefix.as_ref()).try_collect::<Vec<_>>());
            let mut objects = list().await?;
            if objects.len() > 4 {
                objects.sort_by(|a, b| a.location.cmp(&b.location));
                objects.truncate(objects.len().div_ceil(2) + 1);
                let last = objects[objects.len() - 1].location.clone();
                objects.extend(list().await?.into_iter().filter(|object| object.location > last));
            }
            Ok::<_, Error>(stream::iter(objects).map(Ok))
        };
        stream::once(pages).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.request(self.inner.list_with_delimiter(prefix)).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.request(self.inner.copy_opts(from, to, options)).await
    }
}
