//! What a wallet is told when a site answers its request for goods with a redirect.

use obol_protocol::offer::ItemName;
use obol_protocol::payment::Sale;
use obol_protocol::refusal::{Code, Refusal, UpstreamAnswer};
use obol_protocol::time::Time;

use super::Merchant;
use super::upstream::{Redirect, failed};

impl Merchant {
    /// A wallet follows `Moved` with the approval that it has. A temporary redirect may lead to a
    /// login page, which she must not pay for, or to a secret download, which must not go free.
    pub(super) async fn detour(&self, sale: &Sale, redirect: Redirect, now: Time) -> Refusal {
        let Redirect { target, is_lasting } = redirect;
        let listed = self.plan.catalogue.find(&target).ok().filter(|listed| !listed.offer.public);
        let is_hers = match &listed {
            Some(listed) if let Ok(source) = listed.offer.source_of(&listed.product) => {
                match self.owns(&sale.buyer, listed, &source, now).await {
                    Ok(is_hers) => is_hers,
                    Err(refusal) => return refusal,
                }
            }
            _ => false,
        };
        let page = |product| ItemName::on_site(product).as_str().replacen("/?", "?", 1);
        let is_same_page =
            page(&target).trim_end_matches('/') == page(&sale.quote.product).trim_end_matches('/');
        if is_lasting || is_same_page || is_hers {
            let refusal = Refusal::new(Code::NotFound, format!("it has moved to {target}"));
            return refusal.because_of(UpstreamAnswer::Moved(target));
        }
        match listed {
            Some(_) => {
                failed(format_args!("leads to {target} for now; ask for that if you want it"))
            }
            None => failed("answered with a redirect"),
        }
    }
}
