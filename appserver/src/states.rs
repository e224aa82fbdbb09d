//! RUBiS's 27 kinds of request: their URLs, and what the balancer is told of them.

use calb_member::TransactionType;

macro_rules! states {
    ($($state:ident => $target:literal,)*) => {
        /// In the order of the original transition tables.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum State {
            $($state,)*
        }

        impl State {
            pub const ALL: [Self; 27] = [$(Self::$state,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$state => stringify!($state),)* }
            }

            /// A static page's file, or a script's name.
            pub fn target(self) -> &'static str {
                match self { $(Self::$state => $target,)* }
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

/// Where one of the original's implementations had its pages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flavour {
    pub html_path: &'static str,
    /// What stands before and after a script's name.
    pub script: (&'static str, &'static str),
}

impl Flavour {
    pub const SERVLETS: Self = Self {
        html_path: "/Servlet_HTML/",
        script: ("/servlet/edu.rice.rubis.servlets.", ""),
    };
    pub const PHP: Self = Self {
        html_path: "/PHP/",
        script: ("/PHP/", ".php"),
    };
    pub(crate) const ALL: [Self; 4] = [
        Self::SERVLETS,
        Self::PHP,
        Self {
            html_path: "/rubis_servlets/",
            script: ("/rubis_servlets/servlet/edu.rice.rubis.servlets.", ""),
        },
        Self {
            html_path: "/",
            script: ("/", ".php"),
        },
    ];

    /// The path of `state`, in pieces.
    pub fn path(self, state: State) -> [&'static str; 3] {
        if state.is_static() {
            [self.html_path, state.target(), ""]
        } else {
            [self.script.0, state.target(), self.script.1]
        }
    }
}

impl State {
    pub fn is_static(self) -> bool {
        matches!(
            self,
            Self::Home | Self::Register | Self::Browse | Self::Sell | Self::AboutMeAuth
        )
    }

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

    /// The cache regions it reads.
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

    fn transaction_type(self) -> TransactionType {
        let mut declared = TransactionType::new(self.name()).reads(self.classes().iter().copied());
        for flavour in Flavour::ALL {
            declared = declared.route(flavour.path(self).concat());
        }
        if !self.writes() {
            declared = declared.read_only();
        }
        match self {
            Self::BrowseCategories => declared.method("GET"),
            Self::BrowseCategoriesInRegion => declared.requires("region"),
            Self::SelectCategoryToSellItem => declared.requires("nickname").keyed_by(["nickname"]),
            Self::SearchItemsInCategory => declared.keyed_by(["category", "page"]),
            Self::SearchItemsInRegion => declared.keyed_by(["category", "region", "page"]),
            Self::ViewItem
            | Self::ViewBidHistory
            | Self::BuyNow
            | Self::PutBid
            | Self::PutComment => declared.main_entity("items", "itemId"),
            Self::ViewUserInfo => declared.main_entity("users", "userId"),
            Self::AboutMe => declared.main_entity("logins", "nickname"),
            _ => declared,
        }
    }
}

pub fn transaction_types() -> Vec<TransactionType> {
    State::ALL.map(State::transaction_type).into()
}
