//! What a visitor sends: the forms of URL, bad fields and awkward text.

use calb_testkit::get;

use super::requests::{submit, view};
use crate::support::{Calb, Rubis, assert_contains, assert_lacks};

/// The original has several versions, each with its own URLs.
struct Flavour {
    home: &'static str,
    before_script: &'static str,
    after_script: &'static str,
}

const FLAVOURS: [Flavour; 4] = [
    Flavour {
        home: "/Servlet_HTML/index.html",
        before_script: "/servlet/edu.rice.rubis.servlets.",
        after_script: "",
    },
    Flavour {
        home: "/rubis_servlets/index.html",
        before_script: "/rubis_servlets/servlet/edu.rice.rubis.servlets.",
        after_script: "",
    },
    Flavour {
        home: "/PHP/index.html",
        before_script: "/PHP/",
        after_script: ".php",
    },
    Flavour {
        home: "/",
        before_script: "/",
        after_script: ".php",
    },
];

impl Flavour {
    fn path_of(&self, script: &str) -> String {
        format!("{}{script}{}", self.before_script, self.after_script)
    }
}

#[tokio::test]
async fn every_flavour_of_url_works_and_keeps_its_links() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    let site = &server.url;

    for flavour in FLAVOURS {
        let home = get(format!("{site}{}", flavour.home)).await;
        assert_eq!(home.status, 200);

        let search = flavour.path_of("SearchItemsByCategory");
        let url = format!("{site}{search}?category=6&page=1&nbOfItems=20");
        let listing = get(url).await.text;
        let item_link = format!("href=\"{}?itemId=", flavour.path_of("ViewItem"));
        assert_eq!(listing.matches(&item_link).count(), 20);

        let previous_page_link = listing.find("&page=0&").unwrap();
        let next_page_link = listing.find("&page=2&").unwrap();
        assert!(previous_page_link < next_page_link);
    }
}

#[tokio::test]
async fn bad_requests_name_their_field() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    let assert_answer = async |page: &str, status: u16, words: &str| {
        let reply = view(&server, page).await;
        assert_eq!(reply.status, status, "{page}: {reply:?}");
        assert_contains(&reply.text, words);
    };

    let bad_fields = [
        ("ViewItem.php", "“itemId” is missing"),
        (
            "ViewItem.php?itemId=1%27--",
            "“itemId” must be a whole number",
        ),
        (
            "SearchItemsByCategory.php?category=1&nbOfItems=100000",
            "“nbOfItems”",
        ),
        ("SearchItemsByCategory.php?category=1&page=-1", "“page”"),
        (
            "AboutMe.php?nickname=a%00&password=b",
            "“nickname” holds a NUL",
        ),
        ("BrowseCategories.php?region=%ff", "“region” is not UTF-8"),
    ];
    for (page, words) in bad_fields {
        assert_answer(page, 400, words).await;
    }

    // These are well formed, but ask for what is not there or not theirs.
    assert_answer("ViewItem.php?itemId=99999999", 404, "no such item").await;
    assert_answer("Nothing.php", 404, "no such page").await;
    assert_answer("SearchItemsByCategory.php?category=0", 200, "Sorry").await;
    let wrong_password = "AboutMe.php?nickname=user1&password=password2";
    assert_answer(wrong_password, 403, "is wrong").await;
}

/// Text that is special in HTML and in SQL, and partly not ASCII: as a user types it, as a browser
/// sends it, and as a page must show it.
const TYPED: &str = "<i>'\";\\日本--";
const SENT: &str = "%3Ci%3E%27%22%3B%5C%E6%97%A5%E6%9C%AC--";
const SHOWN: &str = "&lt;i&gt;'&quot;;\\日本--";

/// A form that stores text.
struct TextForm {
    script: &'static str,
    /// Valid fields, with `@` as the value of each that takes free text.
    fields: String,
    /// The page that then shows the text.
    shown_on: String,
    times_shown: usize,
}

#[tokio::test]
async fn text_in_any_field_is_kept_as_text_or_refused_by_name() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    let cookies = Rubis::log_in(&server, 2).await;
    let item: u32 = rubis.auction(1).parse().unwrap();
    // Ids are given out in order, and there are 600 generated users.
    let new_user = 601;
    let new_item = item + 1;

    let forms = [
        TextForm {
            script: "RegisterUser",
            fields: "firstname=@&lastname=@&nickname=@&email=@&password=@&region=TX--Austin".into(),
            shown_on: format!("ViewUserInfo.php?userId={new_user}"),
            times_shown: 5,
        },
        TextForm {
            script: "RegisterItem",
            fields: "name=@&description=@&initialPrice=1&duration=1&quantity=1&categoryId=1".into(),
            shown_on: format!("ViewItem.php?itemId={new_item}"),
            times_shown: 3,
        },
        TextForm {
            script: "StoreComment",
            fields: format!("to=1&itemId={item}&rating=5&comment=@"),
            shown_on: "ViewUserInfo.php?userId=1".into(),
            times_shown: 1,
        },
    ];
    for form in &forms {
        assert_bad_text_is_refused(&server, &cookies, form).await;
        assert_awkward_text_is_kept(&server, &cookies, form).await;
    }

    // The new user can log in. The nickname is stored as it was typed, and the password as a hash
    // at full cost, unlike those of the generated users.
    let login = format!("nickname={SENT}&password={SENT}");
    assert_eq!(submit(&server, "", "AboutMe", &login).await.status, 200);
    let select = format!("SELECT nickname, password FROM users WHERE id = {new_user}");
    let stored = rubis.database.psql(&select);
    let expected = format!("{TYPED}|$argon2id$v=19$m=19456,");
    assert!(stored.starts_with(&expected), "{stored}");
}

async fn assert_bad_text_is_refused(server: &Calb, cookies: &str, form: &TextForm) {
    let with_nul = "a%00b";
    let not_utf8 = "%c3%28";
    let too_long = "x".repeat(30_000);

    let pairs = form.fields.split('&');
    for field in pairs.filter_map(|pair| pair.strip_suffix("=@")) {
        for bad in [with_nul, not_utf8, &too_long] {
            let fields = format!("{field}={bad}&{}", form.fields);
            let reply = submit(server, cookies, form.script, &fields).await;
            assert_eq!(reply.status, 400, "{field}: {reply:?}");
            assert_contains(&reply.text, &format!("“{field}”"));
        }
    }
}

async fn assert_awkward_text_is_kept(server: &Calb, cookies: &str, form: &TextForm) {
    let fields = form.fields.replace('@', SENT);
    let reply = submit(server, cookies, form.script, &fields).await;
    assert_eq!(reply.status, 200);

    let page = view(server, &form.shown_on).await.text;
    assert_eq!(page.matches(SHOWN).count(), form.times_shown, "{page}");
    assert_lacks(&page, "<i>");
}
