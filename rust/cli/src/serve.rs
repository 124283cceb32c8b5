//! `serve`, which needs neither Spark nor a JVM.

use std::net::{IpAddr, Ipv4Addr};

use firesteel_serve::{Limits, Options, Server, Settings, TOKEN_VARIABLE};

use crate::job::{Job, local_path};
use crate::{Result, print};

pub fn run(job: &Job) -> Result<()> {
    let option = |name| job.arguments.value(name).unwrap_or_default();
    let (model, host, port) = (option("--model"), option("--host"), option("--port"));
    let port: u16 = port.parse().map_err(|_| format!("--port must be a number from 0 to 65535, and is {port}"))?;
    let ip: IpAddr = match host.trim_matches(['[', ']']) {
        "" | "localhost" => Ipv4Addr::LOCALHOST.into(),
        ip => ip.parse().map_err(|_| format!("--host must be an IP address, such as 127.0.0.1, and is {host}"))?,
    };
    let csv = Options::of(&job.config.data_source, |file| std::fs::read(file)).map_err(|error| error.0)?;
    let settings = Settings {
        model: local_path(model).ok_or(format!("serve reads only local folders: copy {model} to this machine"))?.into(),
        address: (ip, port).into(),
        token: std::env::var_os(TOKEN_VARIABLE).map(|token| token.to_string_lossy().into()),
        explain: job.arguments.has("--explain"),
        csv: csv.ok_or("only Spark reads this data_source.format with these options: leave them out")?,
        limits: Limits::default(),
    };
    if job.arguments.dry_run {
        print(format_args!("serve would listen on http://{}, without Spark", settings.address));
        return Ok(());
    }
    let server = Server::bind(settings)?;
    server.obey_signals()?;
    print(format_args!("listening on http://{}", server.address()));
    server.run()
}
