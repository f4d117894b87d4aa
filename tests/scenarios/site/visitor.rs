//! Just enough of a browser for a site: cookies by host, redirects, `Refresh` and `#next`.

use std::collections::BTreeMap;
use std::sync::Mutex;

use obol_protocol::crypto::Digest;

use crate::proxy::{Browser, TYPED, attribute, form_body};
use crate::town::Town;
use crate::town::http::{self, Reply};

pub struct Visitor {
    /// The origin that a bare path is at.
    site: String,
    /// The values, by host and name.
    cookies: Mutex<BTreeMap<(String, String), String>>,
    /// The host whose cookies it does not keep.
    pub blocks: Option<&'static str>,
}

/// A page that has stopped moving on.
pub struct Page {
    pub url: String,
    pub reply: Reply,
}

impl Visitor {
    pub fn new(town: &Town) -> Self {
        Self::at(town.url("shop"))
    }

    pub fn at(site: String) -> Self {
        Self { site, cookies: Mutex::default(), blocks: None }
    }

    /// The same browser, once it may use the wallet.
    pub fn unlocking(self, wallet: &Browser) -> Self {
        self.keep("localhost", &wallet.cookie);
        self
    }

    /// Gets a state cookie, and returns the digest that the wallet would be sent.
    pub async fn state(&self) -> Digest {
        let reply = self.get("/.well-known/obol/state?wallet=1&handover=a").await;
        reply.header("location").unwrap().split_once("state=").unwrap().1.parse().unwrap()
    }

    /// The `Cookie` that it sends to the site.
    pub fn site_cookies(&self) -> String {
        self.cookies_for(self.site["http://".len()..].split(':').next().unwrap())
    }

    /// One request, as for a part of a page.
    pub async fn get(&self, url: &str) -> Reply {
        self.send("GET", url, &[], "").await
    }

    pub async fn send(
        &self,
        method: &str,
        url: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Reply {
        let url = resolve(&self.site, url);
        let (authority, target) = url["http://".len()..].split_once('/').unwrap();
        let (host, port) = authority.split_once(':').unwrap();
        let cookies = self.cookies_for(host);
        let mut all = vec![("Host", authority)];
        all.extend((!cookies.is_empty()).then_some(("Cookie", &*cookies)));
        all.extend(headers);
        let line = format!("{method} /{target}");
        let reply = http::send(port.parse().unwrap(), &line, &all, body.as_bytes()).await;
        for cookie in reply.head.lines().filter_map(|line| line.strip_prefix("set-cookie: ")) {
            self.keep(host, cookie);
        }
        reply
    }

    /// Types an address, and waits until the page has stopped moving on.
    pub async fn open(&self, url: &str) -> Page {
        let url = resolve(&self.site, url);
        let reply = self.navigate(&url).await;
        self.settle(Page { url, reply }).await
    }

    /// Clicks the link or the button `#next`.
    pub async fn click_next(&self, page: &Page) -> Page {
        let text = page.reply.text();
        let (before, after) = text.split_once("id=\"next\"").expect("the page has a #next");
        if !before.rsplit('<').next().unwrap().starts_with("button") {
            return self.open(&resolve(&page.url, &attribute(after, "href"))).await;
        }
        let action = attribute(before.rsplit("<form ").next().unwrap(), "action");
        let origin = resolve(&page.url, "/");
        let headers = [("Origin", origin.trim_end_matches('/'))];
        let url = resolve(&page.url, &action);
        let reply = self.send("POST", &url, &headers, &form_body(&page.reply, &action, &[])).await;
        self.settle(Page { url, reply }).await
    }

    /// Clicks `#next` until there is none, and returns the last page and the number of clicks.
    pub async fn click_through(&self, url: &str) -> (Page, usize) {
        let mut page = self.open(url).await;
        for clicks in 0..10 {
            if !page.reply.text().contains("id=\"next\"") {
                return (page, clicks);
            }
            page = self.click_next(&page).await;
        }
        panic!("there is always a #next: {}", page.reply.text());
    }

    async fn navigate(&self, url: &str) -> Reply {
        self.send("GET", url, &[&TYPED[..], &[("Accept", "text/html")]].concat(), "").await
    }

    async fn settle(&self, mut page: Page) -> Page {
        for _ in 0..100 {
            let refresh = page.reply.header("refresh");
            let refresh = refresh.map(|it| it.split_once("url=").map_or(&*page.url, |it| it.1));
            let Some(next) = page.reply.header("location").or(refresh) else { return page };
            let url = resolve(&page.url, next);
            page = Page { reply: self.navigate(&url).await, url };
        }
        panic!("{} never settled", page.url);
    }

    fn keep(&self, host: &str, cookie: &str) {
        let (name, value) = cookie.split(';').next().unwrap().split_once('=').unwrap();
        if self.blocks != Some(host) {
            self.cookies.lock().unwrap().insert((host.into(), name.into()), value.into());
        }
    }

    fn cookies_for(&self, host: &str) -> String {
        let cookies = self.cookies.lock().unwrap();
        let live = cookies.iter().filter(|((of, _), value)| of == host && !value.is_empty());
        live.map(|((_, name), value)| format!("{name}={value}")).collect::<Vec<_>>().join("; ")
    }
}

fn resolve(base: &str, reference: &str) -> String {
    if !reference.starts_with('/') {
        return reference.into();
    }
    let origin: Vec<_> = base.split('/').take(3).collect();
    origin.join("/") + reference
}
