//! Who may call.

use std::net::SocketAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use constant_time_eq::constant_time_eq;
use hyper::header::AUTHORIZATION;
use hyper::{HeaderMap, StatusCode};

use crate::refusal::{Refusable, Refusal};
use crate::{Result, TOKEN_VARIABLE};

pub(crate) struct Token(Option<String>);

impl Token {
    /// Refuses an address that other machines can reach, unless there is a token.
    pub fn new(token: Option<&str>, address: SocketAddr) -> Result<Self> {
        let token = token.map(str::trim).filter(|token| !token.is_empty());
        if token.is_none() && !address.ip().to_canonical().is_loopback() {
            Err(format!(
                "other machines can reach {}, so it needs a token: set {TOKEN_VARIABLE} to a long random text, which \
                 clients send as `Authorization: Bearer TOKEN`",
                address.ip()
            ))
        } else if token.is_some_and(|token| !token.bytes().all(|byte| byte.is_ascii_graphic())) {
            Err(format!("{TOKEN_VARIABLE} has characters that do not belong in a header: use ASCII without spaces"))
        } else {
            Ok(Self(token.map(String::from)))
        }
    }

    pub fn check(&self, headers: &HeaderMap) -> Refusable<()> {
        let Some(token) = &self.0 else { return Ok(()) };
        let cause = match headers.get(AUTHORIZATION).and_then(|value| offered(value.to_str().ok()?)) {
            Some(offered) if constant_time_eq(&offered, token.as_bytes()) => return Ok(()),
            Some(_) => "the token is wrong",
            None => "the request has no token",
        };
        let remedy = format!("send the server's {TOKEN_VARIABLE} as `Authorization: Bearer TOKEN`");
        Err(Refusal::new(StatusCode::UNAUTHORIZED, format!("{cause}: {remedy}")))
    }
}

/// MLflow's client can set no header, but sends the password of a URL.
fn offered(authorization: &str) -> Option<Vec<u8>> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        let both = BASE64_STANDARD.decode(credentials.trim()).ok()?;
        both.splitn(2, |&byte| byte == b':').nth(1).map(Vec::from)
    } else {
        scheme.eq_ignore_ascii_case("bearer").then(|| credentials.trim().into())
    }
}
