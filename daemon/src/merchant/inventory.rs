//! What is for sale, and where it is kept.

use std::sync::Arc;

use obol_protocol::address::Product;
use obol_protocol::offer::Offer;
use obol_protocol::refusal::Refusal;
use obol_transport::Clock;

use super::catalogue::Catalogue;
use super::folder::{Folder, GoodsFile};
use super::previews::{Preview, Previews};
use super::refusals::{check_size, not_for_sale};
use super::setup::{GoodsLocation, Setup};
use super::upstream::Upstream;
use crate::Error;
use crate::gate::Gate;

/// The offers, and the folder or upstream behind them. It knows nothing of buyers or money.
pub(super) struct Inventory {
    pub(super) catalogue: Arc<Catalogue>,
    pub(super) location: GoodsLocation<Upstream>,
    /// Present on a site.
    previews: Option<Previews>,
    max_goods_bytes: u64,
    clock: Clock,
}

impl Inventory {
    pub(super) fn new(setup: &Setup, gate: &Gate) -> Result<Self, Error> {
        let Setup { url, settings, .. } = setup;
        let location = match &setup.location {
            GoodsLocation::Folder(folder) => GoodsLocation::Folder(folder.clone()),
            GoodsLocation::Upstream(upstream) => GoodsLocation::Upstream(Upstream::new(
                upstream,
                url,
                settings,
                gate.trust().clone(),
            )?),
        };
        Ok(Self {
            catalogue: setup.catalogue.clone(),
            location,
            previews: settings.site.as_ref().map(Previews::new),
            max_goods_bytes: gate.limits().max_goods_bytes,
            clock: gate.clock().clone(),
        })
    }

    /// Whether the configuration has `[merchant.site]`.
    pub(super) fn is_site(&self) -> bool {
        self.previews.is_some()
    }

    pub(super) fn folder(&self) -> Option<&Folder> {
        match &self.location {
            GoodsLocation::Folder(folder) => Some(folder),
            GoodsLocation::Upstream(_) => None,
        }
    }

    pub(super) fn upstream(&self) -> Option<&Upstream> {
        match &self.location {
            GoodsLocation::Folder(_) => None,
            GoodsLocation::Upstream(upstream) => Some(upstream),
        }
    }

    /// The product's file, which must exist, or `None` if the goods come from an upstream.
    pub(super) async fn file_of(&self, product: &Product) -> Result<Option<GoodsFile>, Refusal> {
        match self.folder() {
            Some(folder) => self.open_file(folder, product).await.map(Some),
            None => Ok(None),
        }
    }

    pub(super) async fn open_file(
        &self,
        folder: &Folder,
        product: &Product,
    ) -> Result<GoodsFile, Refusal> {
        let file = folder.open(product).await?.ok_or_else(|| not_for_sale(product))?;
        check_size(file.size_bytes, self.max_goods_bytes).map(|()| file)
    }

    /// What a site's page says of itself. Goods that cost something each time are not looked at.
    pub(super) async fn preview(
        &self,
        offer: &Offer,
        source: &Product,
        file: Option<&GoodsFile>,
    ) -> Preview {
        let Some(previews) = self.previews.as_ref().filter(|_| offer.can_be_owned()) else {
            return Preview::default();
        };
        let preview = match (file, self.upstream()) {
            (Some(file), _) => previews.of_file(file).await,
            (None, Some(upstream)) => {
                previews.of_upstream(upstream, source, self.clock.now()).await
            }
            (None, None) => Preview::default(),
        };
        previews.without_publisher(preview)
    }

    /// On a site, `/a/` if `/a` is not a file and `/a/index.html` is one.
    pub(super) async fn folder_meant(&self, asked: &Product) -> Option<Product> {
        let folder = self.folder()?;
        if !self.is_site() || asked.path().ends_with('/') {
            return None;
        }
        let meant = asked.as_folder();
        let index = self.catalogue.find(&meant).ok()?.product;
        folder.open(&index).await.ok()?.map(|_| meant)
    }
}
