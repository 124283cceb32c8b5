//! From a request to its response.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use firesteel_cells::names;
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{ALLOW, CONTENT_ENCODING, CONTENT_TYPE, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::metrics::{self, Metrics};
use crate::refusal::{Refusable, Refusal};
use crate::rows::Format;
use crate::served::Served;
use crate::token::Token;
use crate::{Limits, lock, say};

const JSON: &str = "application/json";

/// A body up to this size is scored sooner than it is handed to another thread and back.
const SMALL_BODY: usize = 8 << 10;

type Reply = Response<Full<Bytes>>;

/// What all connections share.
pub(crate) struct Routes {
    served: Mutex<Arc<Served>>,
    token: Token,
    /// A permit for each byte of [`Limits::held_bytes`].
    memory: Arc<Semaphore>,
    pub limits: Limits,
    pub metrics: Mutex<Metrics>,
}

/// Bytes that count against the server's memory until they are dropped.
#[derive(Default)]
struct Held(Vec<u8>, Option<OwnedSemaphorePermit>);

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Routes {
    pub fn new(served: Served, token: Token, limits: Limits) -> Self {
        let mut metrics = Metrics::default();
        metrics.expect(served.classes());
        let memory = Arc::new(Semaphore::new(limits.held_bytes));
        Self { served: Mutex::new(Arc::new(served)), token, memory, limits, metrics: Mutex::new(metrics) }
    }

    /// A request keeps the model that it began with.
    pub fn served(&self) -> Arc<Served> {
        lock(&self.served).clone()
    }

    pub fn replace(&self, served: Served) {
        lock(&self.metrics).expect(served.classes());
        *lock(&self.served) = Arc::new(served);
    }

    pub async fn answer(self: &Arc<Self>, request: Request<Incoming>) -> Reply {
        if request.uri().path() == "/invocations" {
            let start = Instant::now();
            let reply = self.invoke(request).await.unwrap_or_else(|refusal| refused(&refusal, "POST"));
            lock(&self.metrics).request(reply.status(), start.elapsed());
            reply
        } else {
            self.page(&request).unwrap_or_else(|refusal| refused(&refusal, "GET, HEAD"))
        }
    }

    fn page(&self, request: &Request<Incoming>) -> Refusable<Reply> {
        let page = match request.uri().path() {
            "/ping" | "/health" => reply(JSON, "\n"),
            "/version" => reply(JSON, env!("CARGO_PKG_VERSION")),
            "/metrics" => {
                self.token.check(request.headers())?;
                let served = self.served();
                let drift = served.drift();
                reply(metrics::CONTENT_TYPE, lock(&self.metrics).text(served.fingerprint, &drift))
            }
            other => {
                let known = "POST rows to /invocations, or GET /ping, /health, /version or /metrics";
                let message = format!("there is no {}: {known}", names::cut(other, 100));
                return Err(Refusal::new(StatusCode::NOT_FOUND, message));
            }
        };
        allow(request, &[Method::GET, Method::HEAD]).map(|()| page)
    }

    async fn invoke(self: &Arc<Self>, request: Request<Incoming>) -> Refusable<Reply> {
        self.token.check(request.headers())?;
        allow(&request, &[Method::POST])?;
        let format = format(request.headers())?;
        let body = timeout(self.limits.body_time, self.body(request.into_body())).await.map_err(|_| {
            let message = format!("the body did not arrive within {:?}: send it at once", self.limits.body_time);
            Refusal::new(StatusCode::REQUEST_TIMEOUT, message)
        })??;
        let (routes, served) = (self.clone(), self.served());
        let is_quick = body.0.len() <= SMALL_BODY && !served.has_windows();
        let work = move || {
            let body = body;
            catch_unwind(AssertUnwindSafe(|| served.answer(format, &body.0, &routes.limits, &routes.metrics))).ok()
        };
        let done = if is_quick { work() } else { spawn_blocking(work).await.ok().flatten() };
        let answer = done.ok_or_else(|| {
            Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "scoring failed through a fault in Firesteel: see its log")
        })?;
        let mut answer = Held(answer?, None);
        self.hold(answer.0.len().min(self.limits.held_bytes), &mut answer)?;
        Ok(reply(JSON, Bytes::from_owner(answer)))
    }

    async fn body(&self, mut body: Incoming) -> Refusable<Held> {
        let (mut held, most) = (Held::default(), self.limits.body_bytes);
        // The hint is the rest of a declared length.
        while held.0.len() as u64 + body.size_hint().lower().min(most as u64 + 1) <= most as u64 {
            let Some(frame) = body.frame().await else { return Ok(held) };
            let frame = frame.map_err(|error| Refusal::bad(format!("the body is cut short or damaged: {error}")))?;
            if let Some(bytes) = frame.data_ref() {
                self.hold(bytes.len(), &mut held)?;
                held.0.extend_from_slice(bytes);
            }
        }
        Err(Refusal::too_large(format!("the body has more than {}", names::count(most as u64, "byte"))))
    }

    fn hold(&self, bytes: usize, held: &mut Held) -> Refusable<()> {
        let more = self.memory.clone().try_acquire_many_owned(bytes as u32);
        let more = more.map_err(|_| Refusal::busy("other requests fill the server's memory"))?;
        match &mut held.1 {
            Some(permit) => permit.merge(more),
            none => *none = Some(more),
        }
        Ok(())
    }
}

fn allow(request: &Request<Incoming>, methods: &[Method]) -> Refusable<()> {
    if methods.contains(request.method()) {
        return Ok(());
    }
    let message = format!("{} takes {}, and not {}", request.uri().path(), methods[0], request.method());
    Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, message))
}

fn format(headers: &HeaderMap) -> Refusable<Format> {
    let text =
        |name| headers.get(name).map(|value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).to_lowercase());
    let refuse = |message: String| Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
    if let Some(coding) = text(CONTENT_ENCODING).filter(|coding| coding != "identity") {
        return refuse(format!("the body has the Content-Encoding {coding}: send it uncompressed"));
    }
    let declared = text(CONTENT_TYPE).unwrap_or_default();
    let mut parts = declared.split(';').map(str::trim);
    let kind = parts.next().unwrap_or_default();
    let charset = parts.find_map(|part| part.strip_prefix("charset=")).map(|name| name.trim_matches('"'));
    match (kind, charset.filter(|name| !["utf-8", "utf8", "us-ascii"].contains(name))) {
        (_, Some(other)) => refuse(format!("the body has the charset {other}: send UTF-8")),
        (JSON, _) => Ok(Format::Json),
        ("text/csv", _) => Ok(Format::Csv),
        _ => refuse(format!("the Content-Type is '{kind}': set it to {JSON} or text/csv")),
    }
}

fn reply(content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(Full::new(body.into()));
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply
}

fn refused(refusal: &Refusal, methods: &'static str) -> Reply {
    let mut reply = reply(JSON, refusal.json());
    *reply.status_mut() = refusal.status;
    let header = match refusal.status {
        StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, "Bearer")),
        StatusCode::METHOD_NOT_ALLOWED => Some((ALLOW, methods)),
        StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, "1")),
        StatusCode::INTERNAL_SERVER_ERROR => {
            say(format_args!("warning: a request failed: {}", refusal.message));
            None
        }
        _ => None,
    };
    reply.headers_mut().extend(header.map(|(name, value)| (name, HeaderValue::from_static(value))));
    reply
}
