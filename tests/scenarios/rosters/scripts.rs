//! Groups in any script and normal form.

use super::{import, listed, registry};
use crate::town::Town;

#[tokio::test]
async fn a_roster_a_rule_and_a_wallet_may_each_spell_a_group_their_own_way() {
    let town = Town::empty().await;
    town.bank().await;
    town.issuer("uni").await;
    let offers = format!(
        "[[merchant.offer]]\npath = \"/**\"\nprice = \"1.00\"\n[[merchant.offer.member]]\n\
         group = \"E\u{301}tudiant*\"\nissuer = \"{}\"\nprice = \"0.40\"\n",
        town.url("uni")
    );
    town.shop("shop", &offers).await;
    town.stock("/a.txt", 10);
    town.person("ada", "5");
    import(&town, "member,group\nada@example.org,\u{c9}tudiants\nbo@example.org,छात्र\n", "").ok();
    town.associate("ada", "uni", "e\u{301}tudiants");
    assert_eq!(town.buy("ada", "/a.txt"), "0.40");
}

#[tokio::test]
async fn a_group_that_was_stored_in_separate_letters_is_still_found() {
    let town = registry().await;
    import(&town, "member,group\nada@example.org,학생\n", "").ok();
    let separate = "\u{1112}\u{1161}\u{11a8}\u{1109}\u{1162}\u{11bc}";
    let update = sqlx::query("UPDATE roster SET group_name = $1").bind(separate);
    update.execute(&mut town.database("uni.db").await).await.unwrap();
    town.run(&format!("issuer remove uni.toml ada@example.org --group {separate}")).ok();
    assert_eq!(listed(&town), "");
}
