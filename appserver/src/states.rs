//! The 27 kinds of request, their URLs, and what the balancer is told about them.
//!
//! RUBiS calls them states, because its emulated users move between them by a transition table.

use calb_member::TransactionType;

/// Declares `State` from a list of each state's name and target.
macro_rules! states {
    ($($state:ident => $target:literal,)*) => {
        /// A kind of request. The order is that of the original's transition tables.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum State {
            $($state,)*
        }

        impl State {
            pub const ALL: [Self; 27] = [$(Self::$state,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$state => stringify!($state),)*
                }
            }

            /// The file name of a static page, or else the name of the script.
            pub fn target(self) -> &'static str {
                match self {
                    $(Self::$state => $target,)*
                }
            }
        }
    };
}

states! {
    Home => "index.html",
    Register => "register.html",
    RegisterUser => "RegisterUser",
    Browse => "browse.html",
    BrowseCategories => "BrowseCategories",
    SearchItemsInCategory => "SearchItemsByCategory",
    BrowseRegions => "BrowseRegions",
    BrowseCategoriesInRegion => "BrowseCategories",
    SearchItemsInRegion => "SearchItemsByRegion",
    ViewItem => "ViewItem",
    ViewUserInfo => "ViewUserInfo",
    ViewBidHistory => "ViewBidHistory",
    BuyNowAuth => "BuyNowAuth",
    BuyNow => "BuyNow",
    StoreBuyNow => "StoreBuyNow",
    PutBidAuth => "PutBidAuth",
    PutBid => "PutBid",
    StoreBid => "StoreBid",
    PutCommentAuth => "PutCommentAuth",
    PutComment => "PutComment",
    StoreComment => "StoreComment",
    Sell => "sell.html",
    SelectCategoryToSellItem => "BrowseCategories",
    SellItemForm => "SellItemForm",
    RegisterItem => "RegisterItem",
    AboutMeAuth => "about_me.html",
    AboutMe => "AboutMe",
}

impl State {
    /// Whether the original serves it from an HTML file.
    pub fn is_static(self) -> bool {
        matches!(
            self,
            Self::Home | Self::Register | Self::Browse | Self::Sell | Self::AboutMeAuth
        )
    }

    /// Whether it changes the database.
    pub fn writes(self) -> bool {
        matches!(
            self,
            Self::RegisterUser
                | Self::StoreBuyNow
                | Self::StoreBid
                | Self::StoreComment
                | Self::RegisterItem
        )
    }

    /// Whether it is the page that a login form leads to.
    pub fn logs_in(self) -> bool {
        matches!(
            self,
            Self::BuyNow
                | Self::PutBid
                | Self::PutComment
                | Self::SelectCategoryToSellItem
                | Self::AboutMe
        )
    }

    /// The cache regions that it reads, which the balancer calls classes.
    fn classes(self) -> &'static [&'static str] {
        match self {
            Self::BrowseCategories => &["all_categories", "categories"],
            Self::BrowseRegions => &["all_regions", "regions"],
            Self::BrowseCategoriesInRegion => {
                &["region_by_name", "regions", "all_categories", "categories"]
            }
            Self::SelectCategoryToSellItem => &["logins", "all_categories", "categories"],
            Self::SearchItemsInCategory => &["open_in_category", "items", "categories"],
            Self::SearchItemsInRegion => &["open_in_region", "items", "categories", "regions"],
            Self::ViewItem | Self::ViewBidHistory => {
                &["items", "old_items", "users", "bids_of_item"]
            }
            Self::ViewUserInfo => &["users", "comments_on_user", "comments"],
            Self::BuyNow | Self::PutComment => &["logins", "items", "old_items", "users"],
            Self::PutBid => &["logins", "items", "old_items", "users", "bids_of_item"],
            Self::AboutMe => &[
                "logins",
                "users",
                "bids_of_user",
                "items",
                "old_items",
                "items_of_seller",
                "old_items_of_seller",
                "purchases_of_user",
                "comments_on_user",
                "comments",
            ],
            _ => &[],
        }
    }
}

/// Where one of the original's implementations, such as the one in PHP, had its pages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flavour {
    /// What stands before the file name of a static page.
    pub html_path: &'static str,
    /// What stands before the name of a script.
    script_prefix: &'static str,
    /// What stands after the name of a script.
    script_suffix: &'static str,
}

impl Flavour {
    pub const SERVLETS: Self = Self {
        html_path: "/Servlet_HTML/",
        script_prefix: "/servlet/edu.rice.rubis.servlets.",
        script_suffix: "",
    };
    pub const PHP: Self = Self {
        html_path: "/PHP/",
        script_prefix: "/PHP/",
        script_suffix: ".php",
    };
    const SERVLETS_IN_FOLDER: Self = Self {
        html_path: "/rubis_servlets/",
        script_prefix: "/rubis_servlets/servlet/edu.rice.rubis.servlets.",
        script_suffix: "",
    };
    const PHP_AT_ROOT: Self = Self {
        html_path: "/",
        script_prefix: "/",
        script_suffix: ".php",
    };
    pub(crate) const ALL: [Self; 4] = [
        Self::SERVLETS,
        Self::PHP,
        Self::SERVLETS_IN_FOLDER,
        Self::PHP_AT_ROOT,
    ];

    /// The path of `state`. It comes in pieces, so that a page can append it without allocating.
    pub fn path(self, state: State) -> [&'static str; 3] {
        if state.is_static() {
            [self.html_path, state.target(), ""]
        } else {
            [self.script_prefix, state.target(), self.script_suffix]
        }
    }
}

/// What the balancer is told about each state, in the order of [`State::ALL`].
pub fn transaction_types() -> Vec<TransactionType> {
    State::ALL.map(transaction_type).into()
}

fn transaction_type(state: State) -> TransactionType {
    let classes = state.classes().iter().copied();
    let mut declared = TransactionType::new(state.name()).reads(classes);
    for flavour in Flavour::ALL {
        declared = declared.route(flavour.path(state).concat());
    }
    if !state.writes() {
        declared = declared.read_only().method("GET");
        // Login forms are posted. At the URL of `BrowseCategories`, that is one of the other states.
        if state != State::BrowseCategories {
            declared = declared.method("POST");
        }
    }

    match state {
        // These two share the URL of `BrowseCategories`, so the parameters must tell them apart.
        State::BrowseCategoriesInRegion => declared.requires("region"),
        State::SelectCategoryToSellItem => declared.requires("nickname").keyed_by(["nickname"]),

        // For these, the balancer can tell from the parameters which data a request is about.
        State::SearchItemsInCategory => declared.keyed_by(["category", "page"]),
        State::SearchItemsInRegion => declared.keyed_by(["category", "region", "page"]),
        State::ViewItem
        | State::ViewBidHistory
        | State::BuyNow
        | State::PutBid
        | State::PutComment => declared.main_entity("items", "itemId"),
        State::ViewUserInfo => declared.main_entity("users", "userId"),
        State::AboutMe => declared.main_entity("logins", "nickname"),

        _ => declared,
    }
}
