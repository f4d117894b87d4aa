//! A buyer's steps and checks, without a wallet's disk.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use obol_protocol::address::{ItemUrl, ServerUrl};
use obol_protocol::goods::{CiphertextDigest, Decryptor, GoodsKey};
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::payment::{
    AcceptRequest, Delivered, Handover, Order, Outcome, PayRequest, Payer, PriceReply,
    PriceRequest, Quote, Receipt,
};
use obol_protocol::pkda::Frame;
use obol_protocol::trust::Trust;
use obol_transport::{Client, ReplyStream};

use crate::town::{Town, buyer_name, now};

pub struct Buyer {
    client: Client,
    trust: Arc<Trust>,
    account: Account,
    ciphertext: Vec<u8>,
}

/// An item, and the bytes that it must turn out to be.
pub struct Wanted {
    pub url: ItemUrl,
    pub plaintext: Vec<u8>,
}

impl Wanted {
    /// The merchant's folder is `goods`, in the working folder.
    pub fn new(url: &ItemUrl) -> Result<Self> {
        Ok(Self {
            url: url.clone(),
            plaintext: std::fs::read(format!("goods{}", url.product.path()))?,
        })
    }

    pub fn request(&self, credentials: Vec<String>, deliver_at: Option<Money>) -> PriceRequest {
        let product = self.url.product.clone();
        PriceRequest { product, credentials, bid: None, deliver_at, receipt: false, post: None }
    }
}

impl Buyer {
    pub fn new(town: &Town, number: usize) -> Result<Self> {
        Ok(Self {
            client: town.client(town.buyer(number)?.into()),
            trust: town.trust.clone(),
            account: buyer_name(number)?.handle().parse()?,
            ciphertext: Vec::new(),
        })
    }

    /// Gets goods that these credentials make free.
    pub async fn license(&mut self, wanted: &Wanted, credentials: Vec<String>) -> Result<()> {
        let request = wanted.request(credentials, Some(Money::ZERO));
        let (PriceReply { quote, token }, rest) =
            self.client.stream(&wanted.url.merchant, &request).await?;
        ensure!(quote.ignored.is_empty(), "a credential was ignored: {:?}", quote.ignored);
        ensure!(token.is_none() && !quote.counted.is_empty(), "no credential made it free");
        let Handover::Free { key } = self.receive(rest).await?.handover else {
            bail!("the key did not come with the goods");
        };
        self.compare(&key, wanted)
    }

    /// Makes a whole purchase. With a `seen` price, quote and delivery are one call.
    pub async fn buy(
        &mut self,
        wanted: &Wanted,
        bank: &ServerUrl,
        seen: Option<Money>,
    ) -> Result<Quote> {
        let (merchant, request) = (&wanted.url.merchant, wanted.request(Vec::new(), seen));
        let (PriceReply { quote, token }, mut rest) =
            self.client.stream(merchant, &request).await?;
        let request_digest = rest.request_digest();
        if let Some(token) = token {
            rest.finish().await;
            rest = self.client.stream(merchant, &AcceptRequest { token, post: None }).await?.1;
        }
        let Delivered { ciphertext, handover: Handover::Pay { key, token } } =
            self.receive(rest).await?
        else {
            bail!("the goods were free");
        };

        let at_bank = self.client.session(bank).await?;
        let payer = Payer { account: self.account.clone(), nonces: Vec::new(), memo: None };
        let digests = [request_digest, ciphertext, key];
        let order = Order::new(merchant.name(), &quote, digests, &payer, &at_bank, now())?;
        let signed = order.sign(self.client.identity());
        let digest = signed.digest();
        let decision = self.client.call(merchant, &PayRequest { order: signed, token }).await?;

        let settlement = decision.open(&digest, &at_bank);
        let receipt = Receipt::verify(&settlement.receipt, &order, &self.trust, now())?;
        ensure!(receipt.order == digest && receipt.outcome == Outcome::Paid, "{receipt:?}");
        ensure!(settlement.note.is_some_and(|note| note.balance.is_some()), "no balance came");
        let key = settlement.key.filter(|given| given.digest() == key).context("no key came")?;
        self.compare(&key, wanted).map(|()| quote)
    }

    async fn receive(&mut self, mut stream: ReplyStream) -> Result<Delivered> {
        let mut digest = CiphertextDigest::default();
        self.ciphertext.clear();
        let delivered: Delivered = loop {
            match stream.next_frame().await? {
                Frame::Data(bytes) => {
                    digest.update(&bytes);
                    self.ciphertext.extend_from_slice(&bytes);
                }
                last => break stream.parse(last)?,
            }
        };
        stream.finish().await;
        ensure!(digest.finish() == delivered.ciphertext, "the goods have another digest");
        Ok(delivered)
    }

    fn compare(&mut self, key: &GoodsKey, wanted: &Wanted) -> Result<()> {
        let header = self.ciphertext.first_chunk().context("no goods came")?;
        let decryptor = Decryptor::new(key, header, self.ciphertext.len() as u64)?;
        let mut expected = wanted.plaintext.as_slice();
        for index in 0..=decryptor.last_index() {
            let place = decryptor.locate(index);
            let chunk = &mut self.ciphertext[place.start as usize..place.end as usize];
            expected =
                expected.strip_prefix(decryptor.open(index, chunk)?).context("other goods came")?;
        }
        ensure!(expected.is_empty(), "the goods were cut short");
        Ok(())
    }
}
