//! Fetching the goods of a sale.

use std::time::Duration;

use axum::body::Body;
use http::header::{
    ACCEPT_ENCODING, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_TYPE, LINK, RETRY_AFTER,
    TRANSFER_ENCODING,
};
use http::response::Parts;
use http::{HeaderMap, HeaderName, Method};
use hyper::body::Body as _;
use obol_protocol::address::Product;
use obol_protocol::encoding::Blob;
use obol_protocol::offer::{Grant, Offer, Post};
use obol_protocol::payment::{Labels, Sale};
use obol_protocol::refusal::{Code, Refusal, Rejection, UpstreamAnswer};
use obol_protocol::text::Text;
use obol_transport::BackendBody;
use percent_encoding::percent_decode_str;

use super::{Upstream, failed, identity_headers, read_start};
use crate::merchant::refusals::not_for_sale;

/// How long the body of a 4xx is waited for.
const REJECTION_PATIENCE: Duration = Duration::from_secs(5);

/// What a request for goods brings.
pub(in crate::merchant) enum Fetched {
    Goods(BackendBody),
    Redirect(Redirect),
}

/// A redirect within a site.
pub(in crate::merchant) struct Redirect {
    pub(in crate::merchant) target: Product,
    pub(in crate::merchant) is_lasting: bool,
}

impl Upstream {
    /// How long it may be silent.
    pub(in crate::merchant) fn silence(&self) -> Duration {
        self.silence
    }

    /// Asks for the goods of a sale, and adds to it what the answer says of them.
    pub(in crate::merchant) async fn fetch(
        &self,
        sale: &mut Sale,
        source: &Product,
        offer: &Offer,
        post: Option<Post>,
    ) -> Result<Fetched, Refusal> {
        let Sale { buyer, quote, service, .. } = sale;
        let method = if post.is_some() { Method::POST } else { Method::GET };
        let mut request = self
            .request(method.clone(), source)
            .header(ACCEPT_ENCODING, "identity")
            .header("obol-order", quote.order.to_string())
            .header("idempotency-key", quote.order.to_string());
        for (name, value) in identity_headers(buyer, &service.memberships, quote.price)? {
            request = request.header(name, value);
        }
        let mut body = Body::empty();
        if let Some(post) = post {
            request = request.header(CONTENT_TYPE, post.media_type);
            body = post.body.0.into();
        }
        let (head, body) = self.send(request, body, self.silence).await?.into_parts();
        match (head.status.as_u16(), method) {
            (200 | 203, _) | (201 | 202 | 204, Method::POST) => {}
            (301..=303 | 307 | 308, Method::GET)
                if self.is_site
                    && let Some(target) = self.redirect_target(source, &head.headers) =>
            {
                let is_lasting = matches!(head.status.as_u16(), 301 | 308);
                return Ok(Fetched::Redirect(Redirect { target, is_lasting }));
            }
            (400..=499, _) => return Err(rejected(&quote.product, &head, body).await),
            _ => return Err(failed(format_args!("answered {}", head.status))),
        }
        let size_bytes = body.size_hint().exact();
        let coding =
            |name| head.headers.get(name).map(|value| value.as_bytes().to_ascii_lowercase());
        // Such an answer ends when its connection does, so a crash would look like its end.
        if size_bytes.is_none()
            && coding(TRANSFER_ENCODING).is_none_or(|coding| coding != b"chunked")
        {
            return Err(failed("sent neither Content-Length nor chunks"));
        }
        if coding(CONTENT_ENCODING).is_some_and(|coding| coding != b"identity") {
            return Err(failed("compressed its answer unasked"));
        }
        for grant in grants(&head.headers, offer)? {
            service.grants.retain(|earlier| earlier.group != grant.group);
            service.grants.push(grant);
        }
        if let Some(media_type) = text_of(&head.headers, CONTENT_TYPE) {
            quote.media_type = media_type;
        }
        quote.size_bytes = size_bytes;
        quote.labels = self.labels(source, &head.headers);
        Ok(Fetched::Goods(body))
    }

    /// The goods will be read far from here, so each link is made absolute.
    fn labels(&self, source: &Product, headers: &HeaderMap) -> Labels {
        let links = headers.get_all(LINK).iter().filter_map(|value| value.to_str().ok());
        let disposition = text_of(headers, CONTENT_DISPOSITION);
        let labels = Labels {
            file_name: disposition.and_then(|disposition| file_name(disposition.as_str())),
            links: links.map(|links| self.addresses.absolute_links(links, source)).collect(),
        };
        labels.cleaned()
    }
}

async fn rejected(product: &Product, head: &Parts, body: BackendBody) -> Refusal {
    let status = head.status;
    let refusal = match status.as_u16() {
        404 | 410 => not_for_sale(product),
        _ => Refusal::new(
            Code::Unavailable,
            format_args!("the server behind this merchant answered {status}"),
        ),
    };
    refusal.because_of(UpstreamAnswer::Rejected(Rejection {
        status: status.as_u16(),
        media_type: text_of(&head.headers, CONTENT_TYPE),
        retry_after: text_of(&head.headers, RETRY_AFTER),
        body: Blob(read_start(body, Rejection::MAX_BODY_BYTES, REJECTION_PATIENCE).await),
    }))
}

fn grants(headers: &HeaderMap, offer: &Offer) -> Result<Vec<Grant>, Refusal> {
    let mut grants = Vec::new();
    for value in headers.get_all("obol-grant") {
        for text in String::from_utf8_lossy(value.as_bytes()).split(',') {
            let grant: Grant =
                text.parse().map_err(|cause| failed(format_args!("erred: {cause}")))?;
            if !offer.upstream_grants.contains(&grant.group) {
                return Err(failed(format_args!("may not grant {grant} (upstream_grants)")));
            }
            grants.push(grant);
        }
    }
    Ok(grants)
}

fn text_of(headers: &HeaderMap, name: HeaderName) -> Option<Text> {
    headers.get(name).map(|value| Text::new(&String::from_utf8_lossy(value.as_bytes())))
}

/// RFC 6266 section 4.3: `filename*` is preferred to `filename`.
fn file_name(disposition: &str) -> Option<Text> {
    let parameters = parameters(disposition);
    let named = |wanted: &str| {
        let mut pairs = parameters.iter().filter_map(|parameter| parameter.split_once('='));
        pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted)).map(|it| it.1.trim())
    };
    let exact = named("filename*").and_then(|value| {
        let (charset, rest) = value.split_once('\'')?;
        let bytes: Vec<u8> = percent_decode_str(rest.split_once('\'')?.1).collect();
        Some(Text::new(&encoding_rs::Encoding::for_label(charset.as_bytes())?.decode(&bytes).0))
    });
    exact.or_else(|| named("filename").map(Text::new))
}

/// Splits a header at each semicolon that is not in quotes, and takes the quotes off.
fn parameters(header: &str) -> Vec<String> {
    let mut parameters = Vec::new();
    let mut current = String::new();
    let mut is_quoted = false;
    let mut characters = header.chars();
    while let Some(character) = characters.next() {
        match character {
            '"' => is_quoted = !is_quoted,
            '\\' if is_quoted => current.extend(characters.next()),
            ';' if !is_quoted => parameters.push(std::mem::take(&mut current)),
            other => current.push(other),
        }
    }
    parameters.push(current);
    parameters
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_is_read_in_each_form_and_names_no_folder() {
        for (disposition, expected) in [
            ("attachment; filename=a.csv", Some("a.csv")),
            (r#"attachment; FileName="a; \"b\".csv"; size=1"#, Some(r#"a; "b".csv"#)),
            ("inline; filename=e.txt; filename*=UTF-8''%C3%A9.txt", Some("é.txt")),
            ("inline; filename*=iso-8859-1'fr'%E9.txt", Some("é.txt")),
            (r#"attachment; filename="../../.profile""#, Some("profile")),
            ("attachment; filename=..", None),
            ("attachment", None),
        ] {
            let labels = Labels { file_name: file_name(disposition), links: Vec::new() }.cleaned();
            assert_eq!(labels.file_name.as_ref().map(Text::as_str), expected, "{disposition}");
        }
    }
}
