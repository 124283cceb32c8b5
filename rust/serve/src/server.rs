//! The server's life: it listens, loads its model again, and stops.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Notify, Semaphore, watch};
use tokio::task::spawn_blocking;
use tokio::time::{interval, sleep, timeout};

use crate::refusal::Refusal;
use crate::routes::Routes;
use crate::served::{Recipe, Served};
use crate::token::Token;
use crate::{Result, Settings, connection, lock, say};

/// Connections past the limit that are told so at one time. Further ones wait in the system's queue.
const REFUSALS: usize = 64;
const QUEUE: u32 = 1024;

/// How often the rows so far are looked at for warnings.
const WATCH_EVERY: Duration = Duration::from_secs(60);

pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    routes: Arc<Routes>,
    control: Arc<Control>,
    runtime: Runtime,
}

/// Gives a server its orders, from any thread.
#[derive(Default)]
pub struct Control {
    reload: Notify,
    stop: Notify,
}

impl Control {
    /// A model that cannot be loaded leaves the old one serving.
    pub fn reload(&self) {
        self.reload.notify_one();
    }

    /// The requests in flight are answered first, unless this is called again.
    pub fn stop(&self) {
        self.stop.notify_one();
    }
}

impl Server {
    /// Loads the model and takes the port. Clients can connect from here on.
    pub fn bind(Settings { model: folder, address, token, explain, csv, limits }: Settings) -> Result<Self> {
        let token = Token::new(token.as_deref(), address)?;
        let routes = Arc::new(Routes::new(Served::load(Recipe { folder, explain, csv }, None)?, token, limits));
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let runtime =
            Builder::new_multi_thread().worker_threads(cores).max_blocking_threads(cores).enable_all().build();
        let runtime = runtime.map_err(|error| format!("cannot start the server's threads: {error}"))?;
        let listen = || {
            let _within = runtime.enter();
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            std::io::Result::Ok((socket.local_addr()?, socket.listen(QUEUE)?))
        };
        let (address, listener) = listen()
            .map_err(|error| format!("cannot listen on {address}: {error}. Choose another --port or --host"))?;
        Ok(Self { listener, address, routes, control: Arc::default(), runtime })
    }

    /// With the port that the system chose, if that was left to it.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn control(&self) -> Arc<Control> {
        self.control.clone()
    }

    /// SIGHUP reloads, and SIGTERM and SIGINT stop.
    pub fn obey_signals(&self) -> Result<()> {
        let _within = self.runtime.enter();
        let [reload, stop]: [fn(&Control); 2] = [Control::reload, Control::stop];
        for (kind, order) in
            [(SignalKind::hangup(), reload), (SignalKind::terminate(), stop), (SignalKind::interrupt(), stop)]
        {
            let mut signals = signal(kind).map_err(|error| format!("cannot listen for signals: {error}"))?;
            let control = self.control();
            tokio::spawn(async move {
                while signals.recv().await.is_some() {
                    order(&control);
                }
            });
        }
        Ok(())
    }

    /// Until it is told to stop. It fails if that cut a request off.
    pub fn run(self) -> Result<()> {
        let Self { listener, routes, control, runtime, .. } = self;
        let outcome = runtime.block_on(async {
            // Each connection holds a receiver.
            let stopping = watch::Sender::new(());
            tokio::select! {
                () = accept(&listener, &routes, &stopping) => {}
                () = maintain(&routes, &control) => {}
                () = control.stop.notified() => {}
            }
            drop(listener);
            say("stopping, once the requests in flight are answered");
            stopping.send_replace(());
            tokio::select! {
                _ = timeout(routes.limits.stop_time, stopping.closed()) => {}
                () = control.stop.notified() => {}
            }
            match stopping.receiver_count() {
                0 => Ok(()),
                open => {
                    Err(format!("stopped with {open} of its connections unfinished: their clients must send again"))
                }
            }
        });
        routes.served().warn(true);
        runtime.shutdown_background();
        outcome
    }
}

async fn accept(listener: &TcpListener, routes: &Arc<Routes>, stopping: &watch::Sender<()>) {
    let most = routes.limits.connections;
    let sockets = Arc::new(Semaphore::new(most + REFUSALS));
    while let Ok(socket) = sockets.clone().acquire_owned().await {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                say(format_args!("warning: cannot accept a connection: {error}. Check `ulimit -n`"));
                sleep(Duration::from_millis(250)).await;
                continue;
            }
        };
        let (open, routes, stopping) = (Open::new(routes), routes.clone(), stopping.subscribe());
        tokio::spawn(async move {
            let _socket = socket;
            match open {
                Some(_open) => connection::serve(stream, routes, stopping).await,
                None => connection::refuse(stream, Refusal::busy(format!("{most} connections are open already"))).await,
            }
        });
    }
}

/// Counts a connection for as long as it lives.
struct Open(Arc<Routes>);

impl Open {
    /// Nothing past the limit.
    fn new(routes: &Arc<Routes>) -> Option<Self> {
        let mut metrics = lock(&routes.metrics);
        let has_room = metrics.connections < routes.limits.connections;
        metrics.connections += usize::from(has_room);
        metrics.refused_connections += u64::from(!has_room);
        has_room.then(|| Self(routes.clone()))
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        lock(&self.0.metrics).connections -= 1;
    }
}

async fn maintain(routes: &Routes, control: &Control) {
    let mut ticks = interval(WATCH_EVERY);
    loop {
        tokio::select! {
            _ = ticks.tick() => {
                let served = routes.served();
                let _ = spawn_blocking(move || served.warn(false)).await;
            }
            () = control.reload.notified() => reload(routes).await,
        }
    }
}

async fn reload(routes: &Routes) {
    let old = routes.served();
    let loading = spawn_blocking(move || Served::load(old.recipe.clone(), Some(&old)).inspect(|_| old.warn(true)));
    match loading.await.unwrap_or_else(|panic| Err(panic.to_string())) {
        Ok(new) => {
            let fingerprint = new.fingerprint;
            routes.replace(new);
            lock(&routes.metrics).reloads += 1;
            say(format_args!("loaded the model again; its fingerprint is {fingerprint:08x}"));
        }
        Err(cause) => {
            lock(&routes.metrics).failed_reloads += 1;
            say(format_args!("warning: the old model goes on serving, since the new one cannot be loaded: {cause}"));
        }
    }
}
