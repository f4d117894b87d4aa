//! Looking at a priced page before anyone has paid: for its title, or for where it has moved.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use http::header::CONTENT_TYPE;
use obol_protocol::address::Product;
use obol_protocol::crypto::Digest;
use obol_protocol::limits::Cache;
use obol_protocol::page_head::{PageHead, is_html};
use obol_protocol::text::Text;
use obol_protocol::time::Time;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::folder::GoodsFile;
use super::upstream::{Upstream, read_start};
use crate::config::SiteConfig;

const LIFETIME: Duration = Duration::from_secs(60);
/// The paywall is shown without a title rather than late.
const PATIENCE: Duration = Duration::from_secs(3);
/// Anyone can make the merchant look, so it looks at only this many pages at a time.
const MAX_UNDER_WAY: usize = 4;
const MAX_REMEMBERED: usize = 10_000;
const MAX_REMEMBERED_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub(super) enum Preview {
    /// It is empty if the page could not be read, or is not HTML.
    Page(PageHead),
    /// The upstream redirects it for good.
    Moved(Product),
}

pub(super) struct Previews {
    is_enabled: bool,
    /// The site's name, which is taken off the end of a title.
    publisher: Option<Text>,
    turns: Semaphore,
    /// Each with the time at which it was taken.
    remembered: Cache<(Preview, Time)>,
}

impl Default for Preview {
    fn default() -> Self {
        Self::Page(PageHead::default())
    }
}

impl Previews {
    pub(super) fn new(site: &SiteConfig) -> Self {
        let remembered = Cache::new(MAX_REMEMBERED, MAX_REMEMBERED_BYTES);
        Self {
            is_enabled: site.previews,
            publisher: site.name.clone(),
            turns: Semaphore::new(MAX_UNDER_WAY),
            remembered,
        }
    }

    pub(super) fn without_publisher(&self, preview: Preview) -> Preview {
        match (preview, &self.publisher) {
            (Preview::Page(head), Some(name)) => Preview::Page(head.without_publisher(name)),
            (preview, _) => preview,
        }
    }

    pub(super) async fn of_file(&self, goods: &GoodsFile) -> Preview {
        if !self.is_enabled || !is_html(&goods.media_type) {
            return Preview::default();
        }
        // Opened again, because a delivery reads on from the open file's position.
        let path = goods.path.clone();
        let read = move || {
            let mut start = Vec::new();
            let file = std::fs::File::open(path).ok()?;
            file.take(PageHead::READ_BYTES as u64).read_to_end(&mut start).ok()?;
            Some(Preview::Page(PageHead::read(&start, None)))
        };
        let _turn = self.turns.acquire().await;
        tokio::task::spawn_blocking(read).await.ok().flatten().unwrap_or_default()
    }

    pub(super) async fn of_upstream(
        &self,
        upstream: &Upstream,
        source: &Product,
        now: Time,
    ) -> Preview {
        if !self.is_enabled {
            return Preview::default();
        }
        let source = source.without_tracking();
        let key = Digest::of(source.as_sent().as_bytes());
        let fresh = || {
            let known = self.remembered.get(&key)?;
            (known.1.distance(now) < LIFETIME).then(|| known.0.clone())
        };
        if let Some(preview) = fresh() {
            return preview;
        }
        let looking = async {
            let _turn = self.turns.acquire().await;
            // Whoever had the turn before may have looked at the same page.
            if let Some(preview) = fresh() {
                return Some(preview);
            }
            let preview = look(upstream, &source).await?;
            self.remembered.put(key, Arc::new((preview.clone(), now)), preview.heap_bytes());
            Some(preview)
        };
        timeout(PATIENCE, looking).await.ok().flatten().unwrap_or_default()
    }
}

impl Preview {
    fn heap_bytes(&self) -> usize {
        match self {
            Self::Page(PageHead { title, description }) => {
                title.iter().chain(description).map(|text| text.as_str().len()).sum()
            }
            Self::Moved(product) => 2 * product.as_sent().len(),
        }
    }
}

/// A temporary redirect is not believed: it may be meant only for a visitor with no name.
async fn look(upstream: &Upstream, source: &Product) -> Option<Preview> {
    let (head, body) = upstream.preview(source).await.ok()?.into_parts();
    let media_type = head.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    Some(match head.status.as_u16() {
        301 | 308 => match upstream.redirect_target(source, &head.headers) {
            Some(target) if target != *source => Preview::Moved(target),
            _ => Preview::default(),
        },
        200 if media_type.is_some_and(is_html) => {
            let start = read_start(body, PageHead::READ_BYTES, PATIENCE / 2).await;
            Preview::Page(PageHead::read(&start, media_type))
        }
        _ => Preview::default(),
    })
}
