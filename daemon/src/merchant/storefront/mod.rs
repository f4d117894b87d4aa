//! Plain HTTP, for a client with no wallet: public files, prices, and what a Kerberos ticket or a
//! proof of payment earns.

mod demand;
mod negotiate;
mod pages;
pub(super) mod payment;

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{
    ALLOW, AUTHORIZATION, ETAG, IF_RANGE, LAST_MODIFIED, RANGE, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderValue, Method, StatusCode};
use obol_protocol::address::ItemUrl;
use obol_protocol::offer::{self, Offer};
use obol_protocol::purchase_url::{Directive, PurchaseUrl};
use obol_protocol::refusal::Refusal;
use tower_http::services::ServeFile;

use self::demand::Problem;
use super::folder::Goods;
use super::stock::Stock;
use super::{Listed, Merchant};
use crate::gate::is_confidential;

/// How many member prices a visitor is shown.
const RULES_SHOWN: usize = 12;

/// A request for something that is not public.
struct Visit<'a> {
    offer: &'a Offer,
    item: ItemUrl,
    /// Present if the goods come from a folder.
    goods: Option<Goods>,
    /// Whether nobody else can read the request and its answer.
    is_confidential: bool,
    head: http::request::Parts,
}

impl Merchant {
    pub(crate) async fn storefront(&self, request: Request) -> Response {
        self.serve(request).await.unwrap_or_else(|refusal| self.fault(&refusal))
    }

    async fn serve(&self, request: Request) -> Result<Response, Refusal> {
        let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
        let Listed { product, offer, .. } = self.catalogue.find(&target.parse()?)?;
        let methods = offer.methods.iter().flat_map(|method| match method {
            offer::Method::Get => &[Method::GET, Method::HEAD][..],
            offer::Method::Post => &[Method::POST],
        });
        let methods: Vec<_> = methods.map(Method::as_str).collect();
        if !methods.contains(&request.method().as_str()) {
            return Ok(
                (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, methods.join(", "))]).into_response()
            );
        }
        let goods = match &self.stock {
            Stock::Folder(folder) => Some(self.open_goods(folder, &product).await?),
            Stock::Upstream(upstream) if offer.public => {
                return upstream.relay(&self.url, &product, request, &[]).await;
            }
            Stock::Upstream(_) => None,
        };
        if let Some(goods) = goods.as_ref().filter(|_| offer.public) {
            return Ok(serve_file(goods, request).await);
        }

        let (mut head, item) =
            (request.into_parts().0, ItemUrl { merchant: self.url.clone(), product });
        let is_confidential = is_confidential(&self.url, &head.extensions);
        let authorization = head.headers.remove(AUTHORIZATION).filter(|_| is_confidential);
        let authorization =
            authorization.as_ref().and_then(|value| value.to_str().ok()?.split_once(' '));
        let visit = Visit { offer, item, goods, is_confidential, head };
        match authorization.map(|(scheme, token)| (scheme.to_ascii_lowercase(), token.trim())) {
            Some((scheme, token)) if scheme == "negotiate" && visit.takes_tickets() => {
                self.negotiate(visit, token).await
            }
            Some((scheme, token)) if scheme == "payment" => self.redeem(visit, token).await,
            _ if self.invites_ticket(&visit) => {
                self.challenge_for_ticket(&visit, "show a Kerberos ticket, or use a wallet").await
            }
            _ => self.demand(&visit, Problem::PAYMENT_REQUIRED, "this is for sale").await,
        }
    }

    fn purchase_link(&self, visit: &Visit<'_>) -> String {
        let link =
            PurchaseUrl { item: visit.item.clone(), directive: Directive::PresentAssociated };
        format!("http://localhost:{}{link}", self.settings.wallet_port)
    }
}

impl Visit<'_> {
    /// Whether a header lists a value, whatever parameters follow it.
    fn lists(&self, header: &str, wanted: &str) -> bool {
        let values =
            self.head.headers.get_all(header).iter().filter_map(|value| value.to_str().ok());
        let mut listed =
            values.flat_map(|value| value.split(',')).filter_map(|value| value.split(';').next());
        listed.any(|value| value.trim().eq_ignore_ascii_case(wanted))
    }

    fn is_from_browser(&self) -> bool {
        self.lists("accept", "text/html")
    }

    fn into_request(self) -> (Option<Goods>, Request) {
        (self.goods, Request::from_parts(self.head, axum::body::Body::empty()))
    }
}

/// tower-http does not know `If-Range` (RFC 9110 section 13.1.5), and would join two versions.
async fn serve_file(goods: &Goods, request: Request) -> Response {
    let (mut head, _) = request.into_parts();
    if let Some(wanted) = head.headers.get(IF_RANGE) {
        let part = read_file(goods, head.clone()).await;
        if [ETAG, LAST_MODIFIED].iter().any(|name| part.headers().get(name) == Some(wanted)) {
            return part;
        }
        head.headers.remove(RANGE);
    }
    read_file(goods, head).await
}

async fn read_file(goods: &Goods, head: http::request::Parts) -> Response {
    let request = Request::from_parts(head, axum::body::Body::empty());
    let media_type = goods.media_type.parse().unwrap_or(mime_guess::mime::APPLICATION_OCTET_STREAM);
    let mut response =
        match ServeFile::new_with_mime(&goods.path, &media_type).try_call(request).await {
            Ok(response) => response.into_response(),
            Err(error) => {
                tracing::error!(path = %goods.path.display(), %error, "a file could not be read");
                StatusCode::INTERNAL_SERVER_ERROR.into_response()
            }
        };
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
