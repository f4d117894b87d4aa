//! The proxy, driven over HTTP. `tests/interop/browser` drives it with a real browser.

mod api;
mod budgets;
mod forward;
mod guard;
mod pages;
mod running;
mod shopping;

use crate::town::http::{self, Reply};
use crate::town::{Process, Town, eventually};

/// What a browser sends when its user types an address.
pub const TYPED: [(&str, &str); 4] = [
    ("Sec-Fetch-Dest", "document"),
    ("Sec-Fetch-Mode", "navigate"),
    ("Sec-Fetch-Site", "none"),
    ("Sec-Fetch-User", "?1"),
];

/// Just enough of a browser: a cookie, redirects and forms.
pub struct Browser {
    pub port: u16,
    pub secret: String,
    pub cookie: String,
}

impl Town {
    /// Runs alice's proxy, and opens the link that it prints.
    pub async fn browser(&self) -> (Process, Browser) {
        let proxy = self.spawn("proxy", "alice", &format!("proxy --port {}", self.port("proxy")));
        eventually("the proxy prints its link", async || {
            self.log("proxy").contains("secret=") && self.log("proxy").ends_with('\n')
        })
        .await;
        (proxy, Browser::unlock(self.port("proxy"), &self.log("proxy")).await)
    }

    /// The same, once she has agreed to be known to the shop.
    pub async fn introduced_browser(&self) -> (Process, Browser) {
        let (proxy, browser) = self.browser().await;
        let consent =
            browser.open(&self.link("/papers/introduction")).await.shows(200, "first visit");
        browser.submit(&consent, "/wallet/consent", &[]).await.shows(200, "Your price");
        (proxy, browser)
    }

    /// A purchase URL at `shop`, stocking its path if need be.
    pub fn link(&self, product: &str) -> String {
        let path = product.split([';', '?']).next().unwrap();
        if !self.path(&format!("goods{path}")).exists() {
            self.write(&format!("goods{path}"), format!("the goods at {path}"));
        }
        format!("/shop.localhost:{}{product}", self.port("shop"))
    }
}

impl Browser {
    pub async fn unlock(port: u16, output: &str) -> Self {
        let secret = output.split_once("secret=").unwrap().1[..43].to_owned();
        let reply = http::get(port, &format!("/wallet/unlock?secret={secret}")).await;
        Self {
            port,
            secret,
            cookie: reply.header("set-cookie").unwrap().split(';').next().unwrap().into(),
        }
    }

    pub async fn open(&self, url: &str) -> Reply {
        self.open_with(url, &TYPED).await
    }

    pub async fn open_with(&self, url: &str, headers: &[(&str, &str)]) -> Reply {
        self.follow(self.request("GET", url, headers, "").await).await
    }

    /// Posts the page's form for `action` as it stands, with `more` fields first.
    pub async fn submit(&self, page: &Reply, action: &str, more: &[(&str, &str)]) -> Reply {
        self.follow(self.post(action, &form_body(page, action, more)).await).await
    }

    pub async fn post(&self, action: &str, body: &str) -> Reply {
        self.request(
            "POST",
            action,
            &[("Origin", &format!("http://localhost:{}", self.port))],
            body,
        )
        .await
    }

    /// One request, with the cookie if it is for the wallet's own origin.
    pub async fn request(
        &self,
        method: &str,
        url: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Reply {
        let own = format!("localhost:{}", self.port);
        let (host, target) = url
            .strip_prefix("http://")
            .map_or((&*own, url), |rest| rest.split_at(rest.find('/').unwrap()));
        let cookie = (host == own).then_some(("Cookie", &*self.cookie));
        let headers: Vec<_> =
            headers.iter().copied().chain([("Host", host)]).chain(cookie).collect();
        http::send(
            host.rsplit(':').next().unwrap().parse().unwrap(),
            &format!("{method} {target}"),
            &headers,
            body.as_bytes(),
        )
        .await
    }

    /// Follows redirects, and reloads a progress page as its `Refresh` asks.
    pub async fn follow(&self, mut reply: Reply) -> Reply {
        let mut url = String::new();
        for _ in 0..100 {
            match reply.header("location") {
                Some(location) => url = location.into(),
                None if reply.header("refresh") == Some("1") => {}
                None => return reply,
            }
            reply = self.request("GET", &url, &TYPED, "").await;
        }
        panic!("{url} never settled");
    }
}

/// The hidden and ticked fields of the first form for `action`.
pub fn form_body(page: &Reply, action: &str, more: &[(&str, &str)]) -> String {
    let text = page.text();
    let form = text
        .split_once(&format!("action=\"{action}\""))
        .unwrap_or_else(|| panic!("no {action} in {text}"))
        .1;
    let inputs = form
        .split("</form>")
        .next()
        .unwrap()
        .split("<input ")
        .map(|input| input.split('>').next().unwrap());
    let sent =
        inputs.filter(|input| input.contains("type=\"hidden\"") || input.ends_with(" checked"));
    let fields = sent.map(|input| (attribute(input, "name"), attribute(input, "value")));
    url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs(more)
        .extend_pairs(fields)
        .finish()
}

/// The value of the first attribute of that name.
pub fn attribute(html: &str, name: &str) -> String {
    let escaped = html.split_once(&format!("{name}=\"")).unwrap().1.split('"').next().unwrap();
    escaped.replace("&quot;", "\"").replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
}
